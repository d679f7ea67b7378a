"""A Lie loop on GTPSA, the C library of MAD-NG, from the package madng-tpsa.

Python makes a few calls for each degree, and the library does the rest. The tables of monomials and of divisors are
made beforehand and are not timed.
"""

import ctypes
import importlib.util
from pathlib import Path

import numpy as np

_FOLDER = Path(importlib.util.find_spec("madng_tpsa").origin).parent
_LIBRARY = ctypes.CDLL(str(next((_FOLDER / "lib").glob("libmadng_tpsa.*"))))


def _call(name, *arguments):
    function = getattr(_LIBRARY, name)
    function.restype = ctypes.c_void_p
    converted = [
        ctypes.c_double(x) if isinstance(x, float) else x.ctypes if isinstance(x, np.ndarray) else x for x in arguments
    ]
    return ctypes.c_void_p(function(*converted))


class Algebra:
    """Series in x₁, y₁, x₂, y₂, … with the quadratic part Σ rates_j x_j y_j. They are complex if the rates are."""

    def __init__(self, rates, degree):
        self.rates, self.degree, self.is_complex = rates, degree, np.iscomplexobj(rates)
        self.descriptor = _call("mad_desc_newv", 2 * len(rates), degree)
        self.ends = [_LIBRARY.mad_desc_maxlen(self.descriptor, d) for d in range(degree + 1)]
        self.divisors, monomial = np.zeros(self.ends[-2], rates.dtype), np.zeros(2 * len(rates), np.int8)
        for index in range(len(self.divisors)):
            _call("mad_desc_mono", self.descriptor, index, len(monomial), monomial, None)
            self.divisors[index] = (monomial[::2] - monomial[1::2]) @ rates
        self._made = []

    def __call__(self, name, *arguments):
        return _call(f"mad_{'c' * self.is_complex}tpsa_{name}", *arguments)

    def _with_scalar(self, name, series, scalar, result):
        self(f"{name}_r", series, scalar, 0.0, result) if self.is_complex else self(name, series, scalar, result)
        return result

    def new(self, values=(), degree=0):
        """Return the series with these coefficients from that degree on."""
        self._made.append(series := self("newd", self.descriptor, self.degree))
        if len(values):  # setv clears nothing below its start.
            padded = np.concatenate([np.zeros(self.ends[degree - 1] if degree else 0, self.rates.dtype), values])
            self("setv", series, 0, len(padded), padded)
        if degree > 1:
            self("cutord", series, series, 1 - degree)
        return series

    def times(self, a, b, result=None):
        self("mul", a, b, result := result or self.new())
        return result

    def add_to(self, total, scalar, series):
        return self._with_scalar("acc", series, scalar, total)

    def over_root(self, scalar, series):
        return self._with_scalar("invsqrt", series, scalar, self.new())

    def part(self, series, degree):
        values = np.empty(self.ends[degree] - self.ends[degree - 1], self.rates.dtype)
        self("getv", series, self.ends[degree - 1], len(values), values)
        return values

    def _place(self, powers):
        """Return the place of Π (x_j y_j)^powers_j within its degree."""
        monomial = np.repeat(powers, 2).astype(np.int8)
        return _LIBRARY.mad_desc_idxm(self.descriptor, len(monomial), monomial.ctypes) - self.ends[monomial.sum() - 1]

    def normal_form(self, perturbation, powers):
        """Return the coefficient of Π (x_j y_j)^powers_j. Terms of the perturbation below degree 3 are ignored."""
        h, term, following = self.new(), self.new(), self.new()
        self("cutord", perturbation, h, -2)
        quadratic = np.zeros(self.ends[2] - self.ends[1], self.rates.dtype)
        for powers_of_one, rate in zip(np.eye(len(self.rates)), self.rates, strict=True):
            quadratic[self._place(powers_of_one)] = rate
        self.add_to(h, 1.0, self.new(quadratic, 2))
        for degree in range(3, self.degree):
            divisors = self.divisors[self.ends[degree - 1] : self.ends[degree]]
            chi = self.new(
                self.part(h, degree) / np.where(abs(divisors) > 1e-9, divisors, np.inf), degree
            )
            for j in range(1, (self.degree - 2) // (degree - 2) + 1):
                self("poisbra", term if j > 1 else h, chi, following, 2 * len(self.rates))
                self.add_to(h, 1.0, self._with_scalar("scl", following, 1 / j, term))
        value = self.part(h, 2 * sum(powers))[self._place(powers)]
        while self._made:
            self("del", self._made.pop())
        return value.real
