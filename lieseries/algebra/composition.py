"""Substitution: values or series in place of variables and symbols, all at once.

An image is held by its gains, which are its weights less that of the variable that it replaces. No gain may be
negative, or the unknown orders of the series would come down. A term of order s then gives terms of order s + gain.
"""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Generic, NamedTuple

import numpy as np
import symengine as se
from flint import arb

from lieseries.algebra.calculus import action_as_monomial, piece_derivative, require_free
from lieseries.algebra.conversion import check_divisors
from lieseries.algebra.elementary import sine_and_cosine
from lieseries.algebra.pieces import (
    carried_over,
    collected,
    constant_term,
    convolved,
    exponents_of,
    has_term,
    mapped,
    varying_part,
)
from lieseries.algebra.truncated import Truncated
from lieseries.algebra.variables import F, Kind, Variable, expanded, operand, variables_of
from lieseries.scalars.field import Scalar, gaussian
from lieseries.series.blocks import Exponents
from lieseries.series.lie import Graded
from lieseries.series.real_form import to_cartesian
from lieseries.series.ring import Piece, Ring
from lieseries.symbolic.angles import bare_angle
from lieseries.symbolic.trees import Expr, substitute, summands
from lieseries.system.errors import InputError, shorten, warn

Stage = Callable[[Graded], Iterator[tuple[Graded, Graded]]]  # writes a series as Σ part × factor, with factors by gain


class Image(NamedTuple):
    """What replaces a variable less its centre. An angle is replaced by multiples·φ + the series."""

    variable: Variable
    series: Truncated
    multiples: Exponents = ()

    @property
    def offset(self) -> int:
        """What turns an order of the series into a gain."""
        return self.series.product_shift - self.variable.weight

    @property
    def gains(self) -> Graded:
        return {s + self.offset: piece for s, piece in self.series.pieces.items() if s + self.offset >= 0}


def in_new_modes(pieces: Mapping[int, Piece], images: Sequence[Graded], ring: Ring, last: int) -> Graded:
    """Return the pieces with `images`, by gain and in `ring`, for all the coordinates and momenta."""
    groups: dict[Exponents, dict[int, dict[Exponents, Scalar]]] = defaultdict(lambda: defaultdict(dict))
    for s, piece in pieces.items():
        space, field, terms = piece.ring.space, ring.field, piece.terms()
        columns = [*range(space.angle_count, space.size), *range(space.size + space.angle_count, 2 * space.size)]

        def number(re: int, im: int, root_twos: int) -> Scalar:
            return ring.field.number(se.sqrt(2) ** root_twos) * gaussian(ring.field, re, im)

        if not terms:
            continue
        with field.working():
            rows, values = to_cartesian(space, np.array(list(terms)), np.array(list(terms.values()), object), number)
        powers, rows[:, columns] = rows[:, columns].tolist(), 0
        for own, rest, value in zip(powers, rows.tolist(), values, strict=True):
            if not field.is_zero(value):
                groups[tuple(own)][s][tuple(rest)] = value

    def horner(keys: list[Exponents], place: int) -> Graded:
        if place == len(images):
            return {s: ring.piece(terms) for s, terms in groups[keys[0]].items()}
        by_power, total = defaultdict(list), dict[int, Piece]()
        for key in keys:
            by_power[key[place]].append(key)
        for n in range(max(by_power), -1, -1):
            inner = horner(by_power[n], place + 1) if n in by_power else {}
            total = collected(ring, [*convolved(ring, total, images[place], last).items(), *inner.items()])
        return total

    return horner(list(groups), 0) if groups else {}


class _Composition(Generic[F]):
    def __init__(self, f: F, images: Sequence[Image]) -> None:
        self.f, self.ring, self.variables, self.images = f, f.ring, variables_of(f.chart), images
        self.known = min([f.known, *map(self._reach, images)])
        if any(max(image.gains, default=0) > 0 for image in images):
            self.known = min(self.known, f.limit)
        self.last = int(min(self.known, f.limit))
        self.span = self.last - min(f.pieces, default=self.last)
        self.one = {0: self.ring.constant(self.ring.field.number(1))}

    def _reach(self, image: Image) -> float:
        """Return the last order that the unknown rest of an image leaves alone."""
        x = image.variable

        def holds(piece: Piece) -> bool:
            if x.kind is Kind.MODE_ACTION:
                return bool(exponents_of(piece)[:, x.place].any())
            return bool(piece_derivative(self.variables, piece, x))

        if image.series.is_whole:
            return math.inf
        return image.series.known + image.offset + next((s for s, p in self.f.pieces.items() if holds(p)), math.inf)

    def _of(self, *kinds: Kind) -> list[Image]:
        return [image for image in self.images if image.variable.kind in kinds]

    def result(self) -> F:
        in_coefficients = self._of(Kind.SYMBOL, *[Kind.ACTION] * bool(self.ring.actions))
        in_monomials = self._of(Kind.MODE_ACTION, *[Kind.ACTION] * (not self.ring.actions))
        stages: list[Stage] = [functools.partial(self._taylor, image) for image in in_coefficients]
        if in_coefficients:
            values = {se.Symbol(image.variable.name): self._start(image) for image in in_coefficients}
            check_divisors(self.f, values)
            stages.append(functools.partial(self._evaluate, values))
        stages += [self._angles] * bool(self._of(Kind.ANGLE))
        stages += [functools.partial(self._powers, image) for image in in_monomials]
        return self.f.like(self._through(stages, self.f.pieces), self.known)

    def _through(self, stages: Sequence[Stage], pieces: Graded) -> Graded:
        pieces = {s: piece for s, piece in pieces.items() if s <= self.last and piece}
        if not stages:
            return self._modes(pieces)
        inner = ((self._through(stages[1:], part), factor) for part, factor in stages[0](pieces))
        products = (x if factor is self.one else convolved(self.ring, x, factor, self.last) for x, factor in inner)
        return collected(self.ring, (item for product in products for item in product.items()))

    def _start(self, image: Image) -> Expr:
        """Return the value around which the coefficients are expanded."""
        piece, name, field = image.gains.get(0) or self.ring.piece({}), image.variable.name, self.ring.field
        if varying_part(piece):
            raise InputError(
                f"{name} stands in the coefficients, so at its own order it can only be replaced by a function of the "
                "symbols and of the actions that stand there too."
            )
        value, sign = constant_term(piece), self.variables.given.signs.get(name, 0)
        if sign and not field.is_symbolic(value) and field.sign(value) == -sign:
            message = f"{name} was taken as {'positive' if sign > 0 else 'negative'}, and roots may have been "
            warn(message + "simplified by that sign: declare it in `signs`.")
        return field.expression(value)

    def _taylor(self, image: Image, pieces: Graded) -> Iterator[tuple[Graded, Graded]]:
        rest, factor, n = {gain: piece for gain, piece in image.gains.items() if gain}, self.one, 0
        while any(pieces.values()) and factor:
            yield pieces, factor
            n, factor = n + 1, convolved(self.ring, factor, rest, self.span)
            pieces = {
                s: piece_derivative(self.variables, piece, image.variable).scaled(Fraction(1, n))
                for s, piece in pieces.items()
                if s + min(factor, default=math.inf) <= self.last
            }

    def _evaluate(self, values: Mapping[Expr, Expr], pieces: Graded) -> Iterator[tuple[Graded, Graded]]:
        def convert(value: Scalar) -> Scalar:
            return carried_over(value, self.ring.field, self.ring.field, lambda expr: substitute(expr, values))

        is_identity = all(x == value for x, value in values.items())
        yield pieces if is_identity else {s: mapped(p, self.ring, convert) for s, p in pieces.items()}, self.one

    def _angles(self, pieces: Graded) -> Iterator[tuple[Graded, Graded]]:
        """The terms c e^{±ik·φ} become c e^{±ik·Kφ} (cos k·δ ± i sin k·δ)."""
        ring, field, images, count = self.ring, self.ring.field, self._of(Kind.ANGLE), self.ring.space.angle_count
        matrix, places = np.eye(count, dtype=np.int64), [image.variable.place for image in images]
        matrix[places] = [image.multiples for image in images]
        groups: dict[Exponents, list[tuple[int, Exponents, Scalar, int]]] = defaultdict(list)
        for s, piece in pieces.items():
            for exponents, value in piece.terms().items():
                own = tuple(exponents[j] for j in places)
                oriented = max(own, tuple(-k for k in own))
                turned = (*(exponents[:count] @ matrix).tolist(), *exponents[count:])
                groups[oriented].append((s, turned, value, 1 if own == oriented else -1))
        top = self.span - self.f.product_shift
        for harmonic, terms in groups.items():
            phases = (
                (s, piece.scaled(Fraction(k)))
                for k, image in zip(harmonic, images, strict=True)
                for s, piece in image.series.pieces.items()
            )
            waves = sine_and_cosine(self.f.like(collected(ring, phases), top, top))
            for wave, is_sine in zip(waves, (True, False), strict=True):
                parts: dict[int, dict[Exponents, Scalar]] = defaultdict(lambda: defaultdict(lambda: field.number(0)))
                with field.working():
                    for s, exponents, value, sign in terms if wave.pieces else ():
                        parts[s][exponents] += value * field.imaginary_unit * sign if is_sine else value
                yield {s: ring.piece(own) for s, own in parts.items()}, Image(images[0].variable, wave).gains

    def _powers(self, image: Image, pieces: Graded) -> Iterator[tuple[Graded, Graded]]:
        """The coefficient of xⁿ is the nth derivative, over n!, of the terms with that power."""
        x, space = image.variable, self.ring.space
        column, by_power = space.size + x.place, defaultdict[int, Graded](dict)
        for s, piece in pieces.items():
            if x.kind is Kind.MODE_ACTION:
                action_as_monomial(space, x)
                if has_term(piece.select(lambda rows: rows[:, x.place] != rows[:, column])):
                    raise InputError(
                        f"the series depends on the angle of {x.name} too: average it first, or substitute the "
                        "coordinate and the momentum."
                    )
            for n, part in piece.split(lambda rows: rows[:, column], int(exponents_of(piece)[:, column].max())).items():
                for j in range(n):
                    part = piece_derivative(self.variables, part, x).scaled(Fraction(1, j + 1))
                by_power[n][s] = part
        factor = self.one
        for n in range(max(by_power, default=-1) + 1):
            factor = convolved(self.ring, factor, image.gains, self.span) if n else factor
            yield by_power[n], factor

    def _modes(self, pieces: Graded) -> Graded:
        if not (given := {image.variable.place: image.gains for image in self._of(Kind.CARTESIAN)}):
            return pieces
        chart, first = self.f.chart, 2 * self.ring.space.angle_count
        images = [given[j] if j in given else {0: chart.variable(first + j)} for j in range(2 * chart.mode_count)]
        return in_new_modes(pieces, images, self.ring, self.last)


def linear_part(value: Expr, angles: Sequence[Expr]) -> tuple[Exponents, Expr]:
    """Return (k, rest) with value = k·φ + rest."""
    bare = se.Add(*[term for term in summands(value) if bare_angle(term, angles) is not None]).expand()
    linear = se.Add(*[term for term in summands(bare) if bare_angle(term, angles) is not None])
    multiples = [linear.diff(angle) for angle in angles]
    if not all(k.is_Integer and abs(k) <= 100 for k in multiples):
        raise InputError(
            f"{shorten(value)} must be a sum of small whole multiples of the angles and of a periodic function."
        )
    others = [term for term in summands(value) if bare_angle(term, angles) is None]
    return tuple(map(int, multiples)), se.Add(*others, bare - linear)


def _image(f: Truncated, x: Variable, value: object, is_shift: bool) -> Image:
    variables, what, count = variables_of(f.chart), f"the value of {x.name}", f.ring.space.angle_count
    if x.kind is Kind.MODE_ANGLE:
        raise InputError(f"{x.name} is the angle of a mode: substitute the coordinate and the momentum instead.")
    require_free(variables, x)
    own_order, center = x.weight - f.product_shift, se.Integer(0) if is_shift else x.center
    multiples = tuple(int(is_shift and j == x.place) for j in range(count))
    expr = None if isinstance(value, Truncated | arb) else variables.read(value, what) - center
    if expr is not None and x.kind is Kind.ANGLE:
        added, expr = linear_part(expr, f.chart.angles)
        multiples = tuple(map(sum, zip(multiples, added, strict=True)))
    if expr is None:
        series = operand(f, value, what).plus(f.constant(f.ring.field.number(-center)))
    else:
        series = expanded(f, expr, further=max(own_order, 0))
    if not is_shift and (isinstance(value, arb) if expr is None else variables.is_fixed(expr)):
        # A constant counts as what it replaces, so each term stays in its order.
        series = series.like({own_order: f.ring.sum(list(series.pieces.values()))}, math.inf, own_order)
    if is_shift and x.kind is not Kind.ANGLE:
        series = series.plus(series.like({own_order: variables.piece(x)}, math.inf, max(series.limit, own_order)))
    if series.known < own_order or any(has_term(piece) for s, piece in series.pieces.items() if s < own_order):
        raise InputError(
            f"{what} has, or may have, terms of lower order than {x.name} itself, so every order of the series would "
            "add to the result and none is determined. Move the `center` instead, or substitute in the `expr`."
        )
    return Image(x, series, multiples)


def composed(f: F, values: Mapping[object, object], is_shift: bool) -> F:
    """Return f with each x replaced by its value, or with `is_shift` by x + its value."""
    variables = variables_of(f.chart)
    images = [_image(f, variables.find(name, "values"), value, is_shift) for name, value in values.items()]
    seen: dict[object, Variable] = {}
    for x in (image.variable for image in images):
        key = x.name if x.kind is Kind.SYMBOL else (x.kind, x.place)
        if key in seen:
            raise InputError(f"{seen[key].name} and {x.name} are one variable: give it one value.")
        seen[key] = x
    count, modes = f.ring.space.angle_count, f.chart.mode_count
    for x in (image.variable for image in images if image.variable.kind is Kind.CARTESIAN):
        if action := seen.get((Kind.MODE_ACTION, count + x.place % modes)):
            raise InputError(f"{action.name} is a function of {x.name}: give a value to one of them.")
    return _Composition(f, images).result()
