"""The centre manifold of the Earth-Moon point L1, and a section of it that shows the halo orbits."""

import lieseries as ls

problem = ls.example("earth_moon_l1", degree=10, center_manifold=True)
nf = ls.normalize(problem.hamiltonian, **problem.options)
print("L1 is at x =", nf.center[0])
print("The rate and the frequencies:", nf.frequencies)
print("On the centre manifold, through degree 3:", nf.center_manifold()[0:2].cartesian)

energy_at_l1 = nf.lambdify()([0, 0, 0, 0, 0, 0])
ls.plot(ls.section(nf, energy_at_l1 + 0.015, orbits=24, crossings=150), "center_manifold.png")
