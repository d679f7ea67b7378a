"""The paper's model beside variations that should cost little more. All run in one process, on all cores."""

import warnings

import sympy
from timing import best_of

import lieseries as ls

KINETIC, WAVES = "(I1^2 + I2^2)/2 + I3", "cos(phi1) + cos(phi2) + cos(phi3)"
PAPER = f"{KINETIC} + eps/(4 + {WAVES})"
VARIATIONS = {
    "the paper's model": (PAPER, {}),
    "given in sympy": (sympy.sympify(PAPER), {}),
    "an irrational centre": (PAPER, {"center": ["sqrt(2)/3", "1/pi", 1]}),
    "odd terms": (f"{KINETIC} + eps/(4 + cos(phi1) + sin(phi2) + cos(phi3 + 1))", {}),
    "a fourth pair, whose angle does not occur": (f"{PAPER} + sqrt(2)*I4", {"center": ["2/5", "1/5", 1, 0]}),
    "a sum of two quotients": (f"{PAPER} + eps*cos(phi1)/(3 + cos(phi2 - phi3))", {}),
    "a nested quotient": (f"{KINETIC} + eps/(3 + cos(phi1) + cos(phi2) + 1/(2 + cos(phi3)))", {}),
    "actions in the numerator": (f"{KINETIC} + eps*(1 + I1*I2)/(4 + {WAVES})", {}),
    "an action in the denominator": (f"{KINETIC} + eps/(4 + I1 + {WAVES})", {}),
    "actions under a root": (f"{KINETIC} + eps/sqrt(4 + I1*cos(phi1) + I2*cos(phi2) + cos(phi3))", {}),
}


def normalize(expression, center=("2/5", "1/5", 1)):
    actions, angles = ([f"{name}{j + 1}" for j in range(len(center))] for name in ("I", "phi"))
    hamiltonian = ls.Hamiltonian(
        expression, actions=actions, angles=angles, small_parameter="eps", parameters={"eps": 0.01}
    )
    return ls.normalize(hamiltonian, center=list(center), radius=0.27, steps=15, order=17, fourier_step=3, precision=53)


warnings.simplefilter("ignore", ls.LieSeriesWarning)
times = {name: [] for name in VARIATIONS}
for _ in range(6):  # In turn, so that a slow minute hits them all.
    for name, (expression, options) in VARIATIONS.items():
        times[name].append(best_of(1, lambda: normalize(expression, **options))[0])  # noqa: B023
for name, own in times.items():
    print(f"{name:<44}{min(own):.2f} s: {min(own) / min(times[next(iter(times))]):.2f} times the first")
