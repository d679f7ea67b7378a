"""The level curves of Henon and Heiles's formal second integral, over a section of the true flow."""

import numpy as np
from matplotlib.figure import Figure

import lieseries as ls

ENERGY = 1 / 24

H = ls.Hamiltonian("(p1^2 + p2^2 + q1^2 + q2^2)/2 + q1^2*q2 - q2^3/3", coordinates="q1 q2", momenta="p1 p2")
nf = ls.normalize(H, degree=10, coefficients="exact")

# The formal integral I1 + I2 starts like H, so their difference is what tells orbits of one energy apart.
integral = nf.integrals()[1, 1] - nf.series(H.expr)
print(nf.in_original(integral[:3]))

q2, p2 = np.meshgrid(np.linspace(-0.35, 0.35, 300), np.linspace(-0.3, 0.3, 300))
squared = 2 * ENERGY - p2**2 - q2**2 + 2 * q2**3 / 3
p1 = np.sqrt(np.where(squared > 0, squared, np.nan))
levels = integral.lambdify()(np.stack([0 * q2, q2, p1, p2], axis=-1))

figure = Figure(figsize=(6, 5), layout="constrained")
axes = figure.subplots()
axes.contour(q2, p2, levels, 14, colors="gray", linewidths=0.7, linestyles="solid")
for orbit in ls.section(nf, ENERGY, orbits=14, crossings=250).true_points:
    axes.plot(*orbit.T, ".", markersize=2)
axes.set(xlabel="$q_2$", ylabel="$p_2$", title="true crossings of $q_1 = 0$, and the formal integral")
figure.savefig("henon_heiles.png", dpi=110)
