"""Lie transformations: their inverse, their composition, and their generators in two conventions.

Let D multiply each order by its number. A transformation T of functions then has T⁻¹ D T − D = {·, w} for one function
w, and Deprit's generator is w with factorials: w = Σ W_n/(n − 1)!.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction

from lieseries.algebra import storage
from lieseries.algebra.calculus import derivative
from lieseries.algebra.series import Series
from lieseries.algebra.variables import Kind, operand, variables_of
from lieseries.system.errors import InputError, shorten
from lieseries.system.files import Json, PathLike, write_archive


def _listed(generators: Iterable[object]) -> list[Series]:
    """Return the series among the arguments, which may be series, lists of them, or dictionaries by step."""
    found: list[object] = []
    for entry in generators:
        if isinstance(entry, Mapping):
            found += [entry[step] for step in sorted(entry)]
        else:
            found += entry if isinstance(entry, list | tuple) else [entry]
    host = next((chi for chi in found if isinstance(chi, Series)), None)
    if host is None:
        raise InputError(f"a Lie transformation needs a series among its generators, not {shorten(found)}.")
    series = [operand(host, chi, "a generator") for chi in found]
    for chi in series:
        chi.like({}, math.inf).flowed(chi)  # Refuses a generator whose Lie series does not end.
    return [chi.like({s: piece for s, piece in chi.pieces.items() if s > 0}, chi.known) for chi in series]


def _weighted(f: Series, factor: Mapping[int, Fraction]) -> Series:
    return f.like({s: piece.scaled(factor[s]) for s, piece in f.pieces.items()}, f.known)


class LieTransformation:
    """The map f ↦ exp(L_χr) … exp(L_χ1) f, with the generators in the order of `normalize`. Call it on a function.

    Args:
        *generators: Series, or one list of them, or a dictionary such as `nf.generators`.

    Attributes:
        steps: The generators as given.

    Example:
        >>> space = ls.PhaseSpace(actions="I", angles="phi", symbols="eps", small_parameter="eps", order=2)
        >>> h = space.series("I^2/2 + eps*cos(phi)")
        >>> T = ls.LieTransformation(ls.solve_homological(h[0], h[1])[0])
        >>> T.inverse()(T(h)) == h
        True
    """

    def __init__(self, *generators: object) -> None:
        self.steps = _listed(generators)

    @classmethod
    def from_deprit(cls, *generators: object) -> LieTransformation:
        """Return the Lie transform of Deprit's W = Σ εⁿ⁻¹ W_n/(n − 1)!, given as the series εⁿ W_n of order n."""
        first, *others = _listed(generators)
        total = sum(others, first)
        rest = _weighted(total, {n: Fraction(1, math.factorial(n - 1)) for n in total.pieces})
        steps = []
        for r in range(1, rest.order + 1):
            steps.append(rest[r] / r)
            rest = rest[r + 1 :].flowed(steps[-1])
        # The last step stands for those that are not known.
        return cls(steps, rest.like({}, rest.order))

    def __repr__(self) -> str:
        return f"<LieTransformation of {len(self.steps)} steps, known through order {self.order}>"

    @property
    def order(self) -> int:
        """The last order through which its generators are known."""
        return min(chi.order for chi in self.steps)

    def __call__(self, f: object) -> Series:
        """Return the transformed function. f is a series or an expression."""
        result = operand(self.steps[0], f, "the function", further=1)
        for chi in self.steps:
            result = result.flowed(chi)
        return result.like(result.pieces, result.known, result.limit if isinstance(f, Series) else self.steps[0].limit)

    def displacement(self, variable: object) -> Series:
        """Return T(x) − x for a variable x. That is a series for an angle too."""
        first = self.steps[0]
        variables = variables_of(first.chart)
        x = variables.find(variable, "variable")
        if x.kind is Kind.MODE_ANGLE:
            raise InputError(f"{x.name} is the angle of a mode: transform the coordinate and the momentum instead.")
        if x.kind is not Kind.ANGLE:
            start = first.like({x.weight - first.product_shift: variables.piece(x)}, math.inf)
            return self(start) - start
        action = x._replace(kind=Kind.ACTION, weight=first.product_shift)
        result = first.like({}, math.inf)
        for chi in self.steps:
            result = result.flowed(chi, first_bracket=derivative(chi, action))
        return result

    def inverse(self) -> LieTransformation:
        """Return the transformation that undoes this one."""
        return LieTransformation([-chi for chi in reversed(self.steps)])

    def then(self, other: LieTransformation) -> LieTransformation:
        """Return f ↦ other(self(f)), as a normalization goes on with further steps."""
        if not isinstance(other, LieTransformation):
            raise InputError(f"a Lie transformation composes with another one, not with {shorten(repr(other))}.")
        return LieTransformation(self.steps, other.steps)

    def __matmul__(self, other: LieTransformation) -> LieTransformation:
        """Return f ↦ self(other(f))."""
        return other.then(self) if isinstance(other, LieTransformation) else NotImplemented

    def deprit(self) -> dict[int, Series]:
        """Return εⁿ W_n by n, for the single generator W = Σ εⁿ⁻¹ W_n/(n − 1)! of Deprit's triangle."""
        total = self.steps[0].like({}, math.inf)
        for chi in reversed(self.steps):
            # One step has w = Σ (−L_χ)ⁿ Dχ/(n + 1)!, and carries the later ones along.
            total = total.flowed(-chi, first_bracket=_weighted(chi, {s: Fraction(s) for s in chi.pieces}))
        return {n: total[n] * math.factorial(n - 1) for n in range(1, total.order + 1)}

    def generators(self) -> dict[int, Series]:
        """Return by r the χ_r of order r alone that give the same transformation, as those of a normal form do."""
        single = self.deprit()
        return dict(enumerate(self.from_deprit(single).steps[: len(single)], 1)) if single else {}

    def save(self, path: PathLike) -> None:
        """Write the generators with their space, atomically. `load` reads them."""
        write_archive(path, "Lie transformation", storage.encode(self.steps))

    @classmethod
    def from_content(cls, content: dict[str, Json]) -> LieTransformation:
        return cls(storage.decode(content, Series))
