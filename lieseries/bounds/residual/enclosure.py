"""The residual of a polynomial transformation x = Ψ(y), and the drift of the actions that it allows.

For a flow the residual is X_H∘Ψ − {Ψ, Z}, and for a map F∘Ψ − Ψ∘N. No property of Ψ or Z is trusted.
"""

from __future__ import annotations

import functools
import itertools
from fractions import Fraction

import numpy as np
import symengine as se
from flint import acb, arb

from lieseries.bounds.boxes import LinearModes, starts_at_zero
from lieseries.bounds.outward import down, up
from lieseries.bounds.residual.candidate import Candidate, with_options
from lieseries.bounds.residual.models import Frame, Model, Models
from lieseries.bounds.residual.sizes import Radii, dropped
from lieseries.problem.elements import Explicit, vector_field
from lieseries.problem.hamiltonian import symbols_of
from lieseries.problem.maps import Map
from lieseries.series.blocks import Exponents
from lieseries.series.lie import Graded
from lieseries.series.maps.logarithm import times_by_harmonic
from lieseries.series.ring import Piece, Ring
from lieseries.symbolic.trees import substitute
from lieseries.system.errors import InputError
from lieseries.system.progress import progress_bar

Array = np.ndarray
_FURTHER_WEIGHTS = 2  # explicit past Ψ's own, where the residual's leading terms still cancel
_LEAST_BRACKET_ORDER = 10


def exact_copy(piece: Piece, ring: Ring) -> Piece:
    """Return balls around one real function: the midpoints of half the terms without actions, and their twins."""
    space, terms = ring.space, {}
    angles, conjugation = space.angle_count, space.layout.conjugation.tolist()
    with ring.field.working():
        for key, value in piece.terms().items():
            twin = tuple(-key[c] if c < angles else key[c] for c in conjugation)
            if key >= twin and not any(key[space.size : space.size + angles]):
                middle = acb(value if key > twin else value.real).mid()
                terms[twin], terms[key] = middle.conjugate(), middle
    return ring.piece(terms)


def require_closed_forms(mapping: Map) -> None:
    for element in mapping.cell:
        if not isinstance(element, Explicit):
            raise InputError(
                f"verify cannot enclose the flow of {element.label}, which has no closed form. Split it into kicks and "
                "flows of quadratic Hamiltonians."
            )


class Enclosure:
    """Ψ and Z as exact polynomials, with bounds for each radius of `radii`."""

    def __init__(self, candidate: Candidate, radii: Radii, progress: bool) -> None:
        steps = self.steps = candidate.steps
        top = steps + 1 + _FURTHER_WEIGHTS
        chart = with_options(candidate.run.chart, coefficients="ball", precision=candidate.bits, steps=steps, order=top)
        self.chart, self.ring, self.radii, self.modes = chart, chart.ring, radii, LinearModes(chart)
        self.frame = Frame(chart, radii, top, candidate.radius, max(candidate.loss * 1e-6, 2.0**-candidate.bits))
        self.variables = symbols_of(self.modes.names)
        self.images = [self._copied(image, steps + 1) for image in candidate.images]
        self.totals = [self.ring.sum(list(image.values())) for image in self.images]
        self.higher = self._copied(candidate.normal_form, steps)
        given, angles = chart.hamiltonian, chart.space.angle_count
        speeds = [given.core.diff(x) / n for x, n in zip(symbols_of(given.actions), chart.angle_multiples, strict=True)]
        # The angles turn at their true speeds, but the modes' frequencies are a choice like the rest of Z.
        self.frequencies = [*map(chart.field.number, speeds), *(acb(x.real).mid() for x in chart.frequencies[angles:])]
        self.linear_part = chart.action_combination(self.frequencies)
        with np.errstate(all="ignore"), progress_bar(progress, "checking") as self._report:
            self.residuals = self._of_map(given) if isinstance(given, Map) else self._of_flow()
            self.rate = self._rate()
        self.ring.release()

    def _copied(self, pieces: Graded, last: int) -> Graded:
        return {s: copy for s, piece in pieces.items() if s <= last and (copy := exact_copy(piece, self.ring))}

    def _slopes(self, pieces: Graded) -> dict[int, Array]:
        return {s: self.radii.slope(piece) for s, piece in pieces.items()}

    def _bracket(self, f: Graded, g: Graded, top: int) -> tuple[Graded, Array]:
        """Return {f, g} by the sum of the keys through `top`, and a bound on the rest: 2 f̄′ ḡ′."""
        sums = {j + k for j in f for k in g if j + k <= top}
        pieces = {w: self.ring.sum([x.bracket(g[w - j]) for j, x in f.items() if w - j in g]) for w in sums}
        rest = 2 * dropped(self._slopes(f), self._slopes(g), top) / down(self.radii.values**2)
        return {w: piece for w, piece in pieces.items() if piece}, up(rest)

    def _missed(self, model: Model, pieces: list[Piece], rest: Array) -> Array:
        difference = self.ring.sum([*model.pieces.values(), self.ring.sum(pieces).scaled(Fraction(-1))])
        return up(self.radii.norm(difference) + model.error + rest)

    def _start(self) -> list[Model]:
        return list(map(Models(self.frame, {}).exact, self.images))

    def _of_flow(self) -> Array:
        given, residuals = self.chart.hamiltonian, list[Array]()
        models = Models(self.frame, dict(zip(self.variables, self._start(), strict=True)))
        energy = substitute(given.core, dict.fromkeys(symbols_of(given.actions), se.Integer(0)))
        for rate, image, total in zip(vector_field(energy, self.variables), self.images, self.totals, strict=True):
            pieces, rest = self._bracket(image, self.higher, self.frame.top)
            residuals.append(self._missed(models(rate), [total.bracket(self.linear_part), *pieces.values()], rest))
            self._report(len(residuals) / len(self.images))
        return np.array(residuals)

    def _multiplier(self, harmonic: Exponents) -> acb:
        """Return what the flow of Z₀, and the reflection of any saddle, multiply a term by."""
        exponent, sign = acb(0), 1
        for m, omega, turns, part in zip(
            harmonic, self.frequencies, self.chart.space.turns, self.chart.rotation, strict=True
        ):
            exponent += omega * (acb(0, m) if turns else m)
            sign *= -1 if part and not turns and m % 2 else 1
        return exponent.exp() * sign

    def _reached(self, bounds: Array) -> Array:
        """Return the bounds on the polydiscs that the time-1 flow of Z − Z₀ cannot leave."""
        space, values = self.chart.space, self.radii.values
        if space.turns.all() and not any(space.harmonics(x.rectangles()[0]).any() for x in self.higher.values()):
            return bounds
        speed = up(2 * sum(self._slopes(self.higher).values(), self.radii.zero) / values)
        places = np.searchsorted(np.maximum.accumulate(down(values - speed)), values)
        return np.asarray(np.append(bounds, np.inf)[places])

    def _of_map(self, mapping: Map) -> Array:
        point, residuals, multiplier = self._start(), [], functools.cache(self._multiplier)
        for index, element in enumerate(mapping.cell):
            assert isinstance(element, Explicit)
            point = list(map(Models(self.frame, dict(zip(self.variables, point, strict=True))), element.images))
            self._report((index + 1) / len(mapping.cell))
        for model, image in zip(point, self.images, strict=True):
            term = {w: times_by_harmonic(piece, multiplier) for w, piece in image.items()}
            pieces, rest, count = list[Piece](), self.radii.zero, 0
            while term:
                pieces += term.values()
                count += 1
                brackets, beyond = self._bracket(term, self.higher, self.frame.top)
                term = {w: piece.scaled(Fraction(1, count)) for w, piece in brackets.items()}
                rest = up(rest + beyond / count)
            residuals.append(self._missed(model, pieces, self._reached(rest)))
        return np.array(residuals)

    def _rate(self) -> Array:
        """Bound |c·dI| for max |c| = 1, where DΨ dy is the residual; infinity unless DΨ is shown to be invertible."""
        size, half = len(self.images), len(self.images) // 2
        moving = [{w: piece for w, piece in image.items() if w} for image in self.images]
        top = 2 + min(self.steps + _FURTHER_WEIGHTS, max(_LEAST_BRACKET_ORDER, self.steps * 3 // 5))
        defects = np.zeros((size, size, len(self.radii.values)))
        for i, k in itertools.combinations(range(size), 2):
            pieces, rest = self._bracket(moving[i], moving[k], top)
            total = self.ring.sum([*pieces.values(), self.ring.constant(acb(-int(k == i + half)))])
            defects[i, k] = defects[k, i] = up(self.radii.norm(total) + rest)

        def image(bound: Array) -> Array:
            return np.roll(up(self.residuals + (defects * bound).sum(axis=1)), half, axis=0)

        bound = np.zeros(self.residuals.shape)
        for _ in range(40):
            bound = 1.01 * image(bound)
        rate = up((np.array([self.radii.slope(total) for total in self.totals]) * bound).sum(axis=0))
        return np.where((image(bound) < bound).all(axis=0), rate, np.inf)

    @functools.cached_property
    def _offsets(self) -> list[Piece]:
        centers = (self.ring.constant(acb(center)).scaled(Fraction(-1)) for center in self.modes.center)
        return [self.ring.sum([total, center]) for total, center in zip(self.totals, centers, strict=True)]

    @functools.cached_property
    def distances(self) -> Array:
        """Bounds on how far each given variable is from the centre."""
        return np.array([self.radii.norm(offset) for offset in self._offsets])

    @functools.cached_property
    def moves(self) -> tuple[Array, Array]:
        """Bounds on how far Ψ moves a mode, as the linear modes see it: where orbits start, and at all times."""
        inverse, first, half = self.modes.inverse, 2 * self.chart.space.angle_count, self.chart.mode_count
        if not all(map(arb.is_finite, inverse.entries())):
            return self.radii.zero + np.inf, self.radii.zero + np.inf
        changes = [
            self.ring.sum(
                [
                    self.chart.variable(first + row).scaled(Fraction(-1)),
                    *(offset.scaled(acb(inverse[row, i])) for i, offset in enumerate(self._offsets)),
                ]
            )
            for row in range(2 * half)
        ]

        def farthest(at_zero: bool) -> Array:
            return np.asarray(
                np.max([self.radii.complex_norm(changes[half + j], changes[j], at_zero) for j in range(half)], axis=0)
            )

        always = farthest(False)
        return farthest(True) if starts_at_zero(self.chart) else always, always
