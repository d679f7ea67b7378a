"""What a normalization shows about its problem and about itself."""

from __future__ import annotations

import math

import numpy as np

from lieseries.expansion.chart import Chart
from lieseries.expansion.removable import remove_singularities
from lieseries.normalization.divergence import divergence_warnings
from lieseries.normalization.run import Run
from lieseries.problem.hamiltonian import symbols_of
from lieseries.series.real_form import combination
from lieseries.series.resonance import integer_kernel
from lieseries.symbolic.angles import harmonics_in
from lieseries.symbolic.trees import Substitution, substitute


def action_hessian(chart: Chart) -> np.ndarray | None:
    """Return the Hessian of H₀ at the centre in action space, or None where it has no numerical value."""
    if not chart.grading.scales_actions:
        return None
    point, actions = chart.expansion_point, symbols_of(chart.hamiltonian.actions)
    fixed = {symbol: value for symbol, value in point.items() if symbol not in actions}
    unperturbed = substitute(
        remove_singularities(chart.hamiltonian.core, point, 2, chart.hamiltonian.positive_symbols, chart.field.values),
        fixed,
    )
    at_center = Substitution(point | dict.fromkeys(chart.angles, point[next(iter(fixed))]))
    entries = [[at_center(unperturbed.diff(a).diff(b)) for b in actions] for a in actions]
    field = chart.field.balls()
    if not all(entry.free_symbols <= set(field.values) for row in entries for entry in row):
        return None
    return np.array([[float(field.number(entry).real) for entry in row] for row in entries])


def convexity(chart: Chart) -> str | None:
    """Return "convex" if the Hessian of H₀ is definite, "quasi-convex" if it is so on ω⊥, and else "not convex"."""
    hessian = action_hessian(chart)
    if hessian is None or (frequencies := chart.numerical_frequencies()) is None:
        return None

    def is_definite(matrix: np.ndarray) -> bool:
        eigenvalues, noise = np.linalg.eigvalsh(matrix), 1e-13 * np.abs(hessian).max()
        return bool((eigenvalues > noise).all() or (eigenvalues < -noise).all())

    if is_definite(hessian):
        return "convex"
    tangent = np.linalg.svd(frequencies[None])[2][1:]
    return "quasi-convex" if frequencies.any() and is_definite(tangent @ hessian @ tangent.T) else "not convex"


def fast_vectors(chart: Chart, multiplicity: int) -> list[list[int]]:
    """Return a shortest basis of the m orthogonal to the first resonances. Those that the dynamics feels come first."""
    moving = [*chart.active_pairs, *range(chart.space.angle_count, chart.space.size)]
    vectors = integer_kernel(chart.module.basis[:multiplicity], chart.space.size)
    return sorted(map(list, vectors), key=lambda m: not any(m[j] for j in moving))


def sum_converges(norms: dict[int, float]) -> bool | None:
    """Return whether the last orders' norms fall; None with too few to tell. Orders go in twos, for parity's sake."""
    sizes = list(norms.values())
    if not all(map(math.isfinite, sizes)):
        return False
    if len(sizes) < 4:
        sizes = [size for size in sizes if size]
        return sizes[-1] < sizes[0] if len(sizes) > 1 else None
    return sum(sizes[-2:]) < sum(sizes[-4:-2]) or not any(sizes[-2:])


def resonance_warnings(run: Run) -> list[str]:
    """Return the signs that Z keeps other harmonics than the user meant."""
    chart, notes = run.chart, []
    options, names, expr = chart.options, chart.space.names.angles, chart.hamiltonian.core
    for j in set(chart.present(chart.angles)) - set(chart.present(symbols_of(chart.hamiltonian.actions))):
        if chart.grading.has_center:
            action = chart.hamiltonian.actions[j]
            notes.append(
                f"{action} does not occur in H, so the angle {names[j]} stands still. If it is the time, add the term "
                f"+ {action}."
            )
    if (frequencies := chart.numerical_frequencies()) is not None:
        for vector in options.resonances:
            detuning, largest = abs(chart.detuning(vector) or 0.0), np.abs(frequencies * vector).max()
            if detuning > 0.5 * largest > 0 and np.count_nonzero(vector) > 1:
                notes.append(
                    f"the resonance {list(vector)} means {combination(vector, names)}, whose frequency {detuning:.3g} "
                    f"is not small. Its entries go with {', '.join(names)}, in this order."
                )
    if (
        options.resonances
        and not chart.module.integrals
        and len(options.resonances) < len(names)
        and not options.center_manifold
    ):
        notes.append("`resonances` and the exact resonances together span every harmonic, so no term is removed.")
    if chart.grading.scales_actions and chart.fourier_step and run.step:
        sizes = {sum(map(abs, k)): k for k in harmonics_in(expr, chart.angles) if any(k) and k in chart.module}
        if sizes and (order := 1 + min(sizes) // chart.fourier_step) > run.step:
            notes.append(
                f"the resonant harmonic {list(sizes[min(sizes)])} of H has order {order}, so it is not in the normal "
                f"form yet. Take more steps, or give fourier_step = {min(sizes) + 1} to count it as order 1."
            )
    return notes


def warnings_of(run: Run) -> list[str]:
    notes = run.doubts + resonance_warnings(run) + divergence_warnings(run)
    if small := sorted(run.divisors.small.items(), key=lambda item: (sum(map(abs, item[0])), item[1])):
        harmonic, size = small[0]
        others = f", and {len(small) - 1} more are small" if len(small) > 1 else ""
        notes.append(
            f"the harmonic {list(harmonic)} has the very small divisor {size:.3g}{others}. To keep it in the normal "
            f"form, give resonances = [{list(harmonic)}]."
        )
    if run.chart.options.steps is None and run.optimal_step is None and run.remainder_norms.get(run.step):
        notes.append(f"the minimum has not been reached: the remainder still falls at step {run.step}. Raise `order`.")
    if sum_converges(run.order_norms.get(run.step, {})) is False:
        notes.append(
            f"the remainder's sum over orders shows no convergence at step {run.step}: its last orders do not fall, so "
            f"the norm is no reliable estimate. Lower `radius` or `steps`, or raise `order`."
        )
    return notes
