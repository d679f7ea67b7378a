"""An anharmonic oscillator with symbolic couplings, exported to LaTeX."""

from pathlib import Path

import lieseries as ls

H = ls.Hamiltonian("p^2/(2*m) + m*omega^2*x^2/2 + a*x^3 + b*x^4", coordinates="x", momenta="p", symbols="m omega a b")
nf = ls.normalize(H, degree=8)
print("Energy through order 2:", nf.normal_form[:3].sympy())
print("Frequency:", nf.frequency_map(sympy=True)[0])
print("x through degree 2:", nf.transform("x")[:1].sympy("cartesian"))
Path("oscillator.tex").write_text(nf.latex(document=True))
