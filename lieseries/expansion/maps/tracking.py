"""Tracks power series through the elements of a map, and finds the generating sequence of the result.

After each element the displacement from the orbit is L g(y), with L the linear map so far and g near the identity.
Only g is a series, and only what is not linear in an element changes it; so rounding errors add, and do not multiply.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
import symengine as se

from lieseries.expansion.chart import Chart
from lieseries.expansion.jets import ONE, Expander
from lieseries.expansion.maps.orbit import Point, at_point, linear_maps, nilpotency, no_closed_form, numbers
from lieseries.linear.symplectic import symplectic_inverse
from lieseries.problem.elements import Explicit, Flow
from lieseries.problem.maps import Map
from lieseries.scalars.field import Scalar, approximate
from lieseries.series.lie import Graded
from lieseries.series.ring import Piece
from lieseries.symbolic.trees import Expr, factors_of, summands
from lieseries.system.errors import InputError, LimitError

Matrix = np.ndarray
Components = list[Graded]  # for each variable, its pieces by weight
_MOST_SLICES = 10_000


def _distributed(expr: Expr, moving: frozenset[Expr]) -> Iterator[Expr]:
    """Yield the summands, with constant factors multiplied into the sums that they stand before."""
    for term in summands(expr):
        inner = [factor for factor in factors_of(term) if not factor.free_symbols.isdisjoint(moving)]
        if len(inner) == 1 and inner[0].is_Add:
            yield from (part * (term / inner[0]) for part in _distributed(inner[0], moving))
        elif inner:
            yield term


@functools.lru_cache(maxsize=4096)
def _curved_part(image: Expr, variables: Point, graded: Point) -> tuple[Expr, list[Expr]]:
    """Return the image without the terms that are plainly linear, and its gradient."""
    moving = frozenset(variables + graded)

    def is_linear(term: Expr) -> bool:
        return term.free_symbols.isdisjoint(graded) and all(
            term.diff(x).free_symbols.isdisjoint(moving) for x in variables
        )

    rest = se.Add(*[term for term in _distributed(image, moving) if not is_linear(term)])
    return rest, [rest.diff(x) for x in variables]


class Tracker:
    def __init__(self, chart: Chart, mapping: Map, order: int) -> None:
        self.chart, self.mapping, self.order = chart, mapping, order
        self.ring, self.field = chart.ring, chart.field
        self.identity = [chart.variable(column) for column in range(len(mapping.variables))]

    def track(self, points: Sequence[Point]) -> Components:
        """Return g after the last element."""
        proved, start = self.chart.options.coefficients != "float", np.array(self.chart.matrix, dtype=object)
        matrices = linear_maps(self.mapping, points, self.field, proved, start)
        near_identity = [{1: piece} for piece in self.identity]
        for element, point, before, after in zip(self.mapping.cell, points, matrices, matrices[1:], strict=False):
            with self.field.working():
                back = symplectic_inverse(after)
            if isinstance(element, Flow):
                moved = self._along_flow(element, point, self._combined(before, near_identity))
                parts = [self._combination(row, moved) for row in back]
                near_identity = [part | {1: piece} for part, piece in zip(parts, self.identity, strict=True)]
            elif any(kicks := self._kicks(element, point, before, near_identity)):
                one = self.field.number(1)
                near_identity = [
                    self._combination([one, *row], [own, *kicks]) for own, row in zip(near_identity, back, strict=True)
                ]
        return near_identity

    def _combination(self, weights: Sequence[Scalar], parts: Components) -> Graded:
        found: dict[int, list[Piece]] = {}
        for weight, part in zip(weights, parts, strict=True):
            for w, piece in () if self.field.is_zero(weight) else part.items():
                found.setdefault(w, []).append(piece if self.field.is_zero(weight - 1) else piece.scaled(weight))
        return {w: total for w, pieces in found.items() if (total := self.ring.sum(pieces))}

    def _combined(self, matrix: Matrix, parts: Components) -> Components:
        return [self._combination(row, parts) for row in matrix]

    def _expanded(self, exprs: Sequence[Expr], point: Point, moves: dict[Expr, Graded], top: int) -> Components:
        """Return functions of the variables at point + moves, from weight 2 on."""
        centers = dict(zip(map(se.Symbol, self.mapping.variables), point, strict=True))
        graded = {x: self.chart.displacements[x] for x in self.mapping.graded_values}
        variables = {x: (centers[x], 1, self.ring.piece({})) for x in moves} | graded
        expander = Expander(self.ring, (), variables, top)
        for x, move in moves.items():
            constant = {0: expander.constant(centers[x])} if centers[x] != 0 else {}
            expander.known[x] = {w: part for w, part in constant.items() if part} | {
                w: {ONE: piece} for w, piece in move.items()
            }
        return [{w: part[ONE] for w, part in expander(expr).items() if w > 1} for expr in exprs]

    def _kicks(self, element: Explicit, point: Point, before: Matrix, near_identity: Components) -> Components:
        """Return what the element adds to its linear part."""
        graded = tuple(self.mapping.graded_values)
        curved, gradients = zip(
            *(_curved_part(image, element.variables, graded) for image in element.images), strict=True
        )
        held = set().union(*(expr.free_symbols for expr in curved))
        moves = {
            x: self._combination(row, near_identity)
            for x, row in zip(element.variables, before, strict=True)
            if x in held
        }
        higher = [{w: piece for w, piece in moves.get(x, {}).items() if w > 1} for x in element.variables]
        slopes = numbers(self.field, gradients, at_point(self.mapping, point))
        with self.field.working():
            weights = [[self.field.number(1), *-row] for row in slopes]
        expanded = self._expanded(curved, point, moves, self.order + 1)
        return [self._combination(row, [own, *higher]) for row, own in zip(weights, expanded, strict=True)]

    def _along_flow(self, element: Flow, point: Point, moves: Components) -> Components:
        """The moves are a symplectic map, so the flow of H takes them to their Lie series with H∘moves."""
        by_variable = dict(zip(element.variables, moves, strict=True))
        (hamiltonian,) = self._expanded([element.hamiltonian], point, by_variable, self.order + 2)
        with self.field.working():
            rates = numbers(self.field, element.jacobian, at_point(self.mapping, point))
            index = nilpotency(self.field, rates)
        if index is not None:
            # Give the variables heights below `index`: a bracket with H's quadratic part lowers a term's height.
            return [self._lie_series(move, hamiltonian, (2 * index - 1) * self.order + index) for move in moves]
        if self.ring.encloses:
            raise InputError(no_closed_form(element))
        floats = np.array([[approximate(self.field, x) for x in row] for row in rates])
        slices = math.ceil(np.abs(np.linalg.eigvals(floats)).max() * (self.order + 1) / 2 + 1e-9)
        if slices > _MOST_SLICES:
            raise LimitError(f"the flow of {element.label} is too long for its series: give it a shorter `time`.")
        hamiltonian = {w: piece.scaled(Fraction(1, slices)) for w, piece in hamiltonian.items()}
        for _ in range(slices):
            moves = [self._lie_series(move, hamiltonian, None) for move in moves]
        return moves

    def _lie_series(self, function: Graded, hamiltonian: Graded, length: int | None) -> Graded:
        """Return exp(L_H) f, from `length` terms after the first, or from as many as the precision needs."""
        total, term, negligible = dict(function), function, 2.0 ** -(min(self.ring.bits, 1000) + 16)
        for j in range(1, (length or self.ring.bits + 10 * self.order + 100) + 1):
            brackets = {
                w: [piece.bracket(hamiltonian[w - v + 2]) for v, piece in term.items() if w - v + 2 in hamiltonian]
                for w in range(1, self.order + 2)
            }
            term = {w: piece for w, parts in brackets.items() if (piece := self.ring.sum(parts).scaled(Fraction(1, j)))}
            total |= {w: self.ring.sum([piece, total.get(w) or self.ring.piece({})]) for w, piece in term.items()}
            if not term or (
                not length and all(x.norm(1.0) <= negligible * total[w].norm(1.0) for w, x in term.items())
            ):
                break
        return total

    def generating_sequence(self, near_identity: Components) -> Graded:
        """Return the w whose Lie transform takes y to g: with V_s = s w_s, it has s g_s = Σ_j {g_{s−j}, V_j}."""
        ring, half, rates = self.ring, len(self.identity) // 2, Graded()
        for s in range(1, self.order + 1):
            products = []
            for column, own in enumerate(near_identity):
                earlier = [own[s + 1 - j].bracket(v).scaled(Fraction(-1)) for j, v in rates.items() if s + 1 - j in own]
                field = ring.sum(earlier + [own[s + 1].scaled(Fraction(s))] if s + 1 in own else earlier)
                # By Euler's identity, degree × V = Σ p {q, V} − q {p, V}.
                partner = self.identity[column - half]
                products.append(field.product(partner if column < half else partner.scaled(Fraction(-1))))
            by_degree = ring.sum(products).split(lambda exponents: exponents.sum(axis=1), s + 2)
            if total := ring.sum([piece.scaled(Fraction(1, degree)) for degree, piece in by_degree.items()]):
                rates[s] = total
        return {s: piece.scaled(Fraction(1, s)) for s, piece in rates.items()}
