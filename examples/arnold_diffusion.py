"""The model of Efthymiopoulos and Harsoula: its optimal normal form at a double resonance, and the drift of an
ensemble.
"""

import lieseries as ls

H = ls.Hamiltonian(
    "(I1^2 + I2^2)/2 + I3 + eps/(4 + cos(phi1) + cos(phi2) + cos(phi3))",
    actions="I1 I2 I3",
    angles="phi1 phi2 phi3",
    parameters={"eps": 0.015},
    small_parameter="eps",
)
nf = ls.normalize(H, center=[0.4, 0.2, 1], steps="optimal", order=14, fourier_step=3, radius=0.27)
print(f"The remainder is least at step {nf.optimal_step}: about {nf.remainder_norms[nf.optimal_step]:.3e}.")
ls.plot(nf, "remainder.png")

run = ls.diffusion(nf, orbits=160, time=5e5, samples=15)
for name, found in run.diffusion.items():
    print(f"D({name}) = {found['value']:.1e} +/- {found['error']:.1e}")
ls.plot(run, "diffusion.png")
