"""The step loop."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable

from lieseries.expansion.chart import Chart
from lieseries.expansion.locate import locate
from lieseries.normalization import storage
from lieseries.normalization.cost import Cost
from lieseries.normalization.digits import with_enough_digits
from lieseries.normalization.result import NormalForm
from lieseries.normalization.run import Run, within_limits
from lieseries.problem.hamiltonian import Hamiltonian
from lieseries.problem.options import Options, read_options
from lieseries.system.checkpoint import Checkpoint
from lieseries.system.errors import warn
from lieseries.system.files import PathLike
from lieseries.system.progress import progress_bar


def normalize(
    hamiltonian: Hamiltonian, *, progress: bool = False, checkpoint: PathLike | None = None, **options: object
) -> NormalForm:
    """Return the normal form of `hamiltonian`.

    The options are those of a problem file: center or near; steps or degree; order, fourier_step, resonances, radius,
    coefficients, precision and center_manifold. `progress` shows a bar. With `checkpoint`, the state is kept in that
    file, and the same call goes on from there.

    Floats take more bits where Z would have fewer than 4 digits, unless `precision` is given.
    """
    result = NormalForm(_normalized(hamiltonian, read_options(hamiltonian, **options), progress, checkpoint))
    for note in result.warnings:
        warn(note)
    return result


def _normalized(hamiltonian: Hamiltonian, asked: Options, progress: bool, path: PathLike | None) -> Run:
    started = time.perf_counter()

    def located(options: Options) -> Chart:
        with within_limits():
            return locate(hamiltonian, options)

    def probe(options: Options, allowance: float) -> Run:
        own = located(options)
        own.ring.allowance = allowance
        return run_steps(own, started)

    chart = located(asked)
    # The state may have more bits than were asked for, and must then not serve a run that fixes them.
    is_fixed = {"fixed_precision": True} if asked.is_precision_given and asked.coefficients == "float" else {}
    checkpoint = Checkpoint(path, lambda: {"task": "normalize", **chart.description(), **is_fixed})
    if resumed := checkpoint.restore(storage.decode):
        chart, started = resumed.chart, started - resumed.seconds
    run = run_steps(chart, started, progress, checkpoint, resumed=resumed)
    if asked.coefficients == "float":
        run = with_enough_digits(
            run,
            asked,
            rerun=lambda options: run_steps(located(options), started, progress, checkpoint),
            probe=probe,
        )
    run.seconds = time.perf_counter() - started
    return run


def run_steps(
    chart: Chart,
    started: float,
    progress: bool = False,
    checkpoint: Checkpoint | None = None,
    observer: Callable[[Run], object] | None = None,
    resumed: Run | None = None,
) -> Run:
    """Run all steps. `observer` sees the state after the expansion and after each step."""
    options, cost = chart.options, Cost(chart)
    cost.require_room()
    shares = cost.shares() if progress else None
    with within_limits(), progress_bar(progress, "normalizing") as report:
        run = resumed or Run.start(chart)

        def on_order(order: int) -> None:
            if shares is not None:
                report(shares[run.step, order])

        try:
            while True:
                if observer:
                    observer(run)
                run.seconds = time.perf_counter() - started
                if checkpoint:
                    checkpoint.save(functools.partial(storage.encode, run), force=run.step == options.last_step)
                if run.step == options.last_step:
                    break
                run.advance(on_order)
        finally:
            run.chart.ring.release()
    if options.steps is None and run.optimal_step is not None:
        run.go_back(run.optimal_step)
    return run
