"""A Birkhoff loop written with the public names, against `normalize`: Hénon and Heiles, with the golden ratio."""

import time
import warnings

import lieseries as ls

HAMILTONIAN = "(px^2 + x^2)/2 + w*(py^2 + y^2)/2 + x^2*y - y^3/3"
NAMES = {"coordinates": "x y", "momenta": "px py"}


def by_hand(degree, **ring):
    h = ls.PhaseSpace(**NAMES, degree=degree, **ring).series(HAMILTONIAN)
    for r in range(1, h.order + 1):
        chi, _ = ls.solve_homological(h[0], h[r])
        h = ls.lie_transform(h, chi)
    return h


def by_normalize(degree, parameters, coefficients):
    hamiltonian = ls.Hamiltonian(HAMILTONIAN, **NAMES, parameters=parameters)
    return ls.normalize(hamiltonian, degree=degree, coefficients=coefficients).normal_form


def main():
    warnings.simplefilter("ignore", ls.LieSeriesWarning)
    for coefficients, w, repeats in (("float", "(sqrt(5) - 1)/2", 9), ("ball", "(sqrt(5) - 1)/2", 9), ("exact", 1, 1)):
        times, values = {by_hand: [], by_normalize: []}, []
        for _ in range(repeats):  # In turn, so that any other load meets both alike.
            for method in times:
                start = time.process_time()
                result = method(20, parameters={"w": w}, coefficients=coefficients)
                times[method].append(time.process_time() - start)
                values.append(float(result.coefficient("I1^5*I2^5")))
        ours, theirs = map(min, times.values())
        print(
            f"degree 20, {coefficients:<6} by hand {ours:.3g} s, normalize {theirs:.3g} s of CPU: {ours / theirs:.2f} "
            f"times as long. I1^5 I2^5 has {values[0]:.10g} and {values[1]:.10g}.",
            flush=True,
        )


if __name__ == "__main__":
    main()
