"""The transformation to be checked: the normalizer's, in floats, in a good gauge. Nothing here needs to be right."""

from __future__ import annotations

import dataclasses
import math
import time
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import acb

from lieseries.bounds.residual.models import without_last_harmonics
from lieseries.expansion.chart import Chart
from lieseries.expansion.locate import locate
from lieseries.expansion.rings import COMPILED_BITS
from lieseries.normalization.cost import Cost
from lieseries.normalization.normalizer import run_steps
from lieseries.normalization.run import Run
from lieseries.problem.hamiltonian import symbols_of
from lieseries.series.blocks import Exponents
from lieseries.series.lie import Graded, apply_lie_series
from lieseries.series.ring import Piece, modulus
from lieseries.system.machine import memory_limit
from lieseries.system.progress import progress_bar

Array = np.ndarray
_AFFORDABLE_SECONDS = 200.0  # by the cost model, so that the result does not depend on the machine's load
_ROUNDINGS = 1e4  # of the check, relative to the unit of its precision
_LOSS_TO_RATE = 1e3  # how much the proved relative drift in one radian typically exceeds the next relative term


@dataclass
class Candidate:
    run: Run
    images: list[Graded]  # each coordinate and momentum, by weight
    normal_form: Graded  # orders 1 and up
    steps: int = 0
    radius: float = 0.0  # where it is to serve
    loss: float = math.inf  # the expected residual there, relative to the linear part

    @property
    def bits(self) -> int:
        """The precision at which the check's rounding stays below the residual."""
        own = self.run.chart.options.precision
        return next((bits for bits in (53, 106) if bits < own and _ROUNDINGS * 2.0**-bits < self.loss), own)


def with_options(chart: Chart, **changes: object) -> Chart:
    return dataclasses.replace(chart, options=dataclasses.replace(chart.options, **changes))  # type: ignore[arg-type]


def _in_floats(chart: Chart, steps: int, bits: int) -> Chart:
    return with_options(chart, coefficients="float", precision=bits, steps=steps, order=steps, radius=None)


def _is_affordable(chart: Chart) -> bool:
    """Each variable takes about as long to transform as the Hamiltonian, and the check as long as all of them."""
    cost, copies = Cost(chart), 1 + 2 * chart.mode_count
    return cost.seconds() * copies <= _AFFORDABLE_SECONDS and cost.memory(chart.options.order) < memory_limit() / copies


def _angle_shift(images: list[Graded], order: int) -> Piece:
    """Return the f(I) whose bracket with the linear part is nearest to this order, in the given variables.

    Each monomial of f meets other terms, so the least squares come apart.
    """
    ring = images[0][-1].ring
    space, fits, squares = ring.space, defaultdict[Exponents, acb](acb), defaultdict[int, acb](acb)
    modes = [column for column in range(2 * space.size) if column % space.size >= space.angle_count]
    with ring.field.working():
        for image in images:
            for key, linear in image[-1].terms().items():
                column = next(column for column in modes if key[column])
                partner, harmonic = (column + space.size) % (2 * space.size), space.harmonic(key)
                slope = acb(linear).mid() * acb(
                    space.pairs[column % space.size].factor * (1 if column < partner else -1)
                )
                squares[partner] += slope * slope.conjugate()
                if order - 1 not in image:
                    continue
                alike = image[order - 1].select(lambda rows, m=harmonic: _is_along(space.harmonics(rows), m))  # type: ignore[misc]
                for own, value in alike.terms().items():
                    if space.harmonic(own) == harmonic:
                        monomial = tuple((n + (c == partner)) * (c in modes) for c, n in enumerate(own))
                        fits[monomial] += slope.conjugate() * acb(value).mid() * monomial[partner]
        return ring.piece({k: (x / sum(k[c] ** 2 * squares[c] for c in modes)).mid() for k, x in fits.items()})


def _is_along(harmonics: Array, harmonic: Exponents) -> Array:
    return np.asarray((harmonics == harmonic).all(axis=1) | (-harmonics == harmonic).all(axis=1))


def _transformed(chart: Chart, radius: float, progress: bool) -> Candidate:
    run, ring, steps = run_steps(chart, time.perf_counter(), progress), chart.ring, chart.options.order
    variables = symbols_of(chart.hamiltonian.coordinates + chart.hamiltonian.momenta)
    images = [chart.expand(x, max(steps - 1, 0)) for x in variables]
    centers = [{0: image.pop(-2)} if -2 in image else {} for image in images]
    normal_form = {s: piece for s, piece in run.pieces.items() if s > 0}

    def apply(step: int, generator: Piece) -> None:
        for image in images:
            apply_lie_series(ring, image, {step: generator}, steps - 1, down_to=step - 1)
            for s in (s for s in image if chart.angles and s >= step - 1):
                image[s] = without_last_harmonics(image[s], radius, 2.0**-ring.bits)[0]

    with progress_bar(progress, "transforming") as report:
        for step, generator in sorted(run.generators.items()):
            apply(step, generator)
            report(step / steps)
    # The normalizer's gauge leaves a shift of the angles, which can be far larger than all the rest.
    for step in range(1, steps + 1):
        if shift := _angle_shift(images, step).scaled(Fraction(-1)):
            apply(step, shift)
            if chart.module.basis:
                apply_lie_series(ring, normal_form, {step: shift}, steps)
    ring.release()
    weighted = [center | {s + 2: x for s, x in image.items()} for center, image in zip(centers, images, strict=True)]
    return Candidate(run, weighted, normal_form)


def _sizes(piece: Piece, radii: Array) -> Array:
    """Return the norm and its estimated error at each radius."""
    exponents, rows = piece.rectangles()
    degrees = exponents[:, piece.ring.space.angle_count :].sum(axis=1)
    powers = radii ** np.arange(degrees.max(initial=0) + 1)[:, None]
    masses = np.bincount(degrees, modulus(*np.abs(rows[:, :2]).T), len(powers))
    # Rectangles of doubles hide an error that is below their own rounding, so it is read from a sample of the terms.
    stride = 1 + len(rows) // 200
    sample = piece.select(lambda exponents: np.arange(len(exponents)) % stride == 0).terms().values()
    return np.stack([masses @ powers, stride * sum(float(acb(x).rad()) for x in sample) * powers[-1]])


def _losses(candidate: Candidate, radii: Array) -> tuple[Array, Array]:
    """Return, for each step and each radius, the next terms and the rounding, relative to the linear part."""
    last = candidate.run.step
    table = np.zeros((last + 1, 2, len(radii)))
    for image in candidate.images:
        linear = _sizes(image[1], radii)[0]
        for weight, piece in image.items():
            if 0 < weight <= last + 1:
                table[weight - 1] = np.maximum(table[weight - 1], _sizes(piece, radii) / linear)
    terms, noise = table[:, 0], np.cumsum(table[:, 1], axis=0) + 2.0**-candidate.run.chart.ring.bits * _ROUNDINGS
    present = [s for s in range(1, last + 1) if terms[s].any()]
    following = [[terms[r] for r in present if r > s][:2] for s in range(last + 1)]
    beyond = terms[present[-1]] / 2 if present else 0 * radii
    return np.array([sum(found) + beyond * (len(found) < 2) for found in following]), noise


def _choose(candidate: Candidate, radius: float | None, span: float | None, is_fixed: bool) -> bool:
    """Set the step, and for a time `span` the radius. Return whether more bits would give more."""
    chart = candidate.run.chart
    radii = np.geomspace(1e-30, 1e30, 3000) if span or radius is None else np.array([radius])
    with np.errstate(all="ignore"):
        terms, noise = _losses(candidate, radii)
        losses = np.nan_to_num(terms + noise, nan=np.inf, posinf=np.inf)
    losses[: -1 if is_fixed else 0] = np.inf
    place, allowed = 0, np.inf
    if span:
        speed = 1.0 if chart.hamiltonian.is_map else max(abs(float(acb(x).real)) for x in chart.frequencies)
        least = losses.min(axis=0)
        allowed = min(1 / (span * speed * _LOSS_TO_RATE), 1e-3)
        serving = np.flatnonzero((least <= max(allowed, 2 * least.min())) & (radii <= max(radius or np.inf, radii[0])))
        # Without a term to end it, as in a linear problem, any radius serves.
        place = int(serving[-1]) if serving[-1] < len(radii) - 1 else int(np.searchsorted(radii, radius or 1.0))
    step = len(losses) - 1 - int(np.argmin(losses[::-1, place]))
    candidate.steps, candidate.radius, candidate.loss = step, float(radii[place]), float(losses[step, place])
    rounding = noise[min(step + 1, len(noise) - 1), place]
    return bool(rounding > terms[step, place] / 4 > 0 or rounding > allowed)


def find_candidate(chart: Chart, radius: float | None, span: float | None, progress: bool) -> Candidate:
    """Return the best transformation that the options allow and that is affordable, for a radius or for a time."""
    options, is_fixed = chart.options, chart.options.steps is not None
    steps, bits, best = options.last_step, max(options.precision, 53), None
    while True:
        while not is_fixed and steps > 2 and not _is_affordable(_in_floats(chart, steps, bits)):
            steps -= 1
        floats = _in_floats(chart, steps, bits)
        if options.coefficients == "float" and bits > options.precision:  # Its linear part is no more precise.
            floats = locate(chart.hamiltonian, floats.options)
        candidate = _transformed(floats, radius or 1.0, progress)
        wants_bits = _choose(candidate, radius, span, is_fixed)
        if best is None or span or candidate.loss < best.loss:
            best = candidate
        bits = 106 if bits < 106 else 2 * bits
        if not wants_bits or bits > COMPILED_BITS or options.is_precision_given or chart.hamiltonian.intervals:
            return best
        if not _is_affordable(_in_floats(chart, steps if is_fixed else candidate.steps, bits)):
            return best
