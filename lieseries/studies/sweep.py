"""The optimal step and remainder over a list of values, with the laws that fit them."""

from __future__ import annotations

import contextlib
import math
import re
import threading
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import numpy as np

from lieseries.dynamics.statistics import power_law
from lieseries.normalization.normalizer import normalize
from lieseries.normalization.result import NormalForm
from lieseries.problem.hamiltonian import Hamiltonian
from lieseries.problem.keywords import OptionKeywords, with_option_keywords
from lieseries.problem.options import OPTION_KEYS, read_options, whole_number
from lieseries.problem.recast import decode_hamiltonian
from lieseries.symbolic.names import declared_as
from lieseries.system.checkpoint import Checkpoint
from lieseries.system.errors import InputError, LieSeriesWarning, LimitError, suggestion
from lieseries.system.files import Json, PathLike
from lieseries.system.progress import progress_bar
from lieseries.system.records import Record
from lieseries.system.tasks import workers_of

_DIFFUSION_KEYS = (
    "orbits", "time", "step", "samples", "seed", "starts", "fli_time", "boundary", "estimator", "relative_error",
    "budget",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Sweep(Record):
    """What `sweep` found.

    Attributes:
        runs: For each value: `parameters`, `optimal_step`, `optimal_remainder`, `order`, `fourier_step`,
            `remainder_norms` and `warnings`; with an ensemble also `diffusion`, `growth`, `selection` and `goal`.
        laws: Power laws through the runs whose minimum is bracketed, each with `y`, `x`, `exponent`, `error` and the
            `intercept` in log₁₀. Those of D use the points' errors, and have `chi_squared` and its `probability`.
        seconds: How long it took.

    Example:
        >>> problem = ls.example("arnold_simple", steps="optimal", order=9)
        >>> ls.sweep(problem.hamiltonian, {"eps": [0.012, 0.005]}, **problem.options).laws["optimal_step"]["x"]
        'eps'
    """

    kind = "sweep"

    runs: list[dict[str, Json]]
    laws: dict[str, dict[str, Json]]
    seconds: float


class _Silence:
    """Ignores our warnings while any run lasts. Threads share the filters, so only the last to end restores them."""

    def __init__(self) -> None:
        self._lock, self._runs, self._filters = threading.Lock(), 0, contextlib.ExitStack()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._runs:
                self._filters.enter_context(warnings.catch_warnings(action="ignore", category=LieSeriesWarning))
            self._runs += 1
        try:
            yield
        finally:
            with self._lock:
                self._runs -= 1
                if not self._runs:
                    self._filters.close()


_SILENCE = _Silence()


def _next_order(nf: NormalForm) -> int:
    """Guess the order that brackets the minimum: the log of the ratio of successive norms is about linear in log r."""
    steps = np.array(
        [r for r in nf.remainder_norms if nf.order / 2 <= r <= nf.order - 3 and r >= 2 and nf.remainder_norms[r] > 0]
    )
    guess = 0.0
    if len(steps) >= 3:
        slope, intercept = np.polyfit(
            np.log(steps - 1), [math.log(nf.remainder_norms[r] / nf.remainder_norms[r - 2]) for r in steps], 1
        )
        guess = math.exp(min(-intercept / slope, 10)) if slope > 0 else math.inf
    return int(min(max(guess + 5, nf.order + 2), 1.5 * nf.order + 2))


def _run(
    task: dict[str, Json], max_order: int | None, ensemble: dict[str, Json] | None, stem: str | None
) -> dict[str, Json]:
    hamiltonian, options, started = decode_hamiltonian(task["hamiltonian"]), task["options"], time.perf_counter()

    def path(name: str) -> str | None:
        return stem and f"{stem}.{name}"

    with _SILENCE.held():  # The warnings travel in the result.
        nf, notes = normalize(hamiltonian, **options, checkpoint=path(f"order{options['order']}")), []
        while (
            nf.optimal_step is None
            and max_order is not None
            and nf.order < max_order
            and nf.remainder_norms[nf.steps] > 0
        ):
            order = min(_next_order(nf), max_order)
            try:
                nf = normalize(hamiltonian, **options | {"order": order}, checkpoint=path(f"order{order}"))
            except LimitError as error:
                notes.append(f"the order stays at {nf.order}: {error}")
                break
        run = {
            "parameters": task["parameters"],
            "optimal_step": nf.optimal_step,
            "optimal_remainder": None if nf.optimal_step is None else nf.remainder_norms[nf.optimal_step],
            "order": nf.order,
            "fourier_step": nf.fourier_step,
            "remainder_norms": {str(step): norm for step, norm in nf.remainder_norms.items()},
            "warnings": nf.warnings + notes,
        }
        if ensemble is not None:
            from lieseries.dynamics.diffusion import diffusion

            result = diffusion(nf, **ensemble | task["ensemble"], checkpoint=path("ensemble"))
            run |= {
                "diffusion": result.diffusion,
                "growth": result.growth,
                "selection": result.selection,
                "goal": result.goal,
                "energy_error": result.energy_error,
                "warnings": nf.warnings + notes + result.warnings,
            }
    return run | {"seconds": time.perf_counter() - started}


def _described(task: dict[str, Json]) -> dict[str, Json]:
    """Return a task for a checkpoint. Those of format 1 have 53 bits where no precision was given."""
    options = task["options"]
    is_fixed = options["precision"] is not None and options["coefficients"] == "float"
    return task | {
        "options": options | {"precision": options["precision"] or 53} | ({"fixed": True} if is_fixed else {})
    }


def _tasks(
    hamiltonian: Hamiltonian,
    vary: Mapping[str, Iterable[object]],
    options: dict[str, object],
    ensemble_keys: tuple[str, ...],
) -> list[dict[str, Json]]:
    if hamiltonian.kepler is not None:
        raise InputError(
            "a sweep compares norms of remainders, and a problem with `kepler` has none. Its result is symbolic: keep "
            "the parameter in `symbols`."
        )
    if (
        not isinstance(vary, Mapping)
        or not vary
        or any(isinstance(v, str) or not isinstance(v, Iterable) for v in vary.values())
    ):
        raise InputError('`vary` must map a parameter or an option to a list of values, as in {"eps": [0.02, 0.01]}.')
    lists = {declared_as(str(name), [*hamiltonian.names, *OPTION_KEYS]): list(values) for name, values in vary.items()}
    if len({len(values) for values in lists.values()}) > 1 or not all(lists.values()):
        raise InputError(
            "the lists in `vary` change together, so they must have the same length, and at least one value."
        )
    parameters = [*hamiltonian.parameters, *hamiltonian.symbols]
    for name in lists:
        if name not in (*parameters, *OPTION_KEYS, *ensemble_keys):
            raise InputError(
                f"cannot vary '{name}': it is neither a parameter nor an "
                f"option.{suggestion(name, [*parameters, *OPTION_KEYS])}"
            )
    tasks = []
    for row in zip(*lists.values(), strict=True):
        values = dict(zip(lists, row, strict=True))
        varied = hamiltonian.with_parameters(**{name: value for name, value in values.items() if name in parameters})
        checked = read_options(
            varied,
            **options
            | {name: value for name, value in values.items() if name in OPTION_KEYS and name not in parameters},
        )
        if checked.radius is None or checked.order < 2:
            raise InputError(
                "a sweep compares remainders, so the problem needs a `radius` and an `order` of at least 2."
            )
        shown = {name: _plain(varied, value) for name, value in values.items()}
        ensemble = {name: shown[name] for name in ensemble_keys if name in shown and name not in parameters}
        tasks.append(
            {
                "parameters": shown,
                "ensemble": ensemble,
                "hamiltonian": varied.encode(),
                "options": checked.as_given() | {"steps": "optimal"},
            }
        )
    return tasks


def _plain(hamiltonian: Hamiltonian, value: object) -> object:
    """Return a varied value as a JSON number where it is one."""
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(hamiltonian, entry) for entry in value]
    try:
        number = hamiltonian.read(value, "`vary`")
    except InputError:
        return str(value)
    return str(value) if number.free_symbols else int(number) if number.is_Integer else float(number)


def fit_laws(runs: list[dict[str, Json]]) -> dict[str, dict[str, Json]]:
    """Return the power laws of the runs whose minimum is bracketed."""
    runs = [run for run in runs if run["optimal_step"] is not None]
    if not runs:
        return {}
    name = next(iter(runs[0]["parameters"]))
    remainders = np.array([run["optimal_remainder"] for run in runs])
    fits = {}
    if all(isinstance(run["parameters"][name], int | float) for run in runs):
        x = np.array([run["parameters"][name] for run in runs], dtype=float)
        fits["optimal_step"] = (
            "optimal_step",
            name,
            power_law(x, np.array([run["optimal_step"] for run in runs], dtype=float)),
        )
        with np.errstate(divide="ignore"):
            fits["optimal_remainder"] = "-ln(optimal_remainder)", name, power_law(x, -np.log(remainders))
    for quantity in ("E_Z", "J_F"):
        found = [run.get("diffusion", {}).get(quantity, {}) for run in runs]
        values, errors = (np.array([one.get(key, 0.0) for one in found]) for key in ("value", "error"))
        fits[f"D_{quantity}"] = f"D({quantity})", "optimal_remainder", power_law(remainders, values, errors)
    return {key: {"y": y, "x": x_name, **fit} for key, (y, x_name, fit) in fits.items() if fit}


@with_option_keywords
def sweep(
    hamiltonian: Hamiltonian,
    vary: Mapping[str, Iterable[object]],
    *,
    max_order: int | None = None,
    diffusion: Mapping[str, object] | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    cluster: object = None,
    **options: Unpack[OptionKeywords],
) -> Sweep:
    """Normalize to the optimal step for each value in `vary`. Several lists change together.

    Args:
        hamiltonian: A `Hamiltonian` or a `Map`.
        vary: Lists of values, by parameter, option or argument of `diffusion`.
        max_order: Raise the order, up to this, until the minimum is bracketed.
        diffusion: Arguments of `ls.diffusion`, such as {"time": 1e7, "starts": "chaotic"}. They add D to each run.
        **options
        progress: Show a bar.
        checkpoint: Keep the state in this file. The same call goes on from there.
        cluster: A dask client, or the address of a scheduler.

    Example:
        >>> problem = ls.example("arnold_simple", steps="optimal", order=9)
        >>> result = ls.sweep(problem.hamiltonian, {"eps": [0.012, 0.005]}, **problem.options)
        >>> [run["optimal_step"] for run in result.runs]
        [5, 6]
    """
    started = time.perf_counter()
    tasks = _tasks(hamiltonian, vary, dict(options), () if diffusion is None else _DIFFUSION_KEYS)
    max_order = None if max_order is None else whole_number(max_order, "max_order", 2, 10**9)
    ensemble = None if diffusion is None else dict(diffusion)
    if unknown := set(ensemble or ()) - set(_DIFFUSION_KEYS):
        raise InputError(f"`diffusion` takes {', '.join(_DIFFUSION_KEYS)}, not {', '.join(map(str, unknown))}.")
    if ensemble is not None:  # A bad argument must not wait for the normal forms.
        from lieseries.dynamics.plan import read_plan

        for task in tasks:
            read_plan(**ensemble | task["ensemble"])
    work = {
        "task": "sweep",
        "vary": [task["parameters"] for task in tasks],
        "problems": list(map(_described, tasks)),
        "max_order": max_order,
        "diffusion": ensemble,
    }
    store = Checkpoint(checkpoint, lambda: work)
    runs = store.restore(lambda state: {int(index): dict(run) for index, run in state.items()}) or {}
    store.save(lambda: runs, force=True)
    # A run on this machine keeps checkpoints of its own beside the sweep's, until it has ended.
    stems = [
        None if checkpoint is None or cluster is not None else f"{checkpoint}.run{index}" for index in range(len(tasks))
    ]
    pending = {
        index: (task, max_order, ensemble, stems[index]) for index, task in enumerate(tasks) if index not in runs
    }
    with workers_of(cluster) as workers, progress_bar(progress, "sweep") as report:
        for index, run in workers.run(_run, pending):
            runs[index] = run
            store.save(lambda: runs, force=True)
            if stem := stems[index]:
                for own in Path(stem).parent.iterdir():
                    if re.fullmatch(re.escape(Path(stem).name) + r"\.(order\d+|ensemble)", own.name):
                        own.unlink()
            report(len(runs) / len(tasks))
    ordered = [runs[index] for index in range(len(tasks))]
    return Sweep(ordered, fit_laws(ordered), time.perf_counter() - started)
