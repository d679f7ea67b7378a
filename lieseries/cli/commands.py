"""What each command does with its arguments."""

from __future__ import annotations

import os
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import lieseries as ls
from lieseries.export import data, ensembles, reports
from lieseries.export.normal_form import report
from lieseries.problem.files import Problem, example_names, example_text, read_value
from lieseries.problem.options import whole_number
from lieseries.system.errors import InputError, shorten
from lieseries.system.files import Json, atomic_write, require_writable

_ENSEMBLE = (
    "orbits", "time", "step", "seed", "samples", "starts", "fli_time", "boundary", "estimator",
    "relative_error", "budget",
)  # fmt: skip
_OUTPUTS = ("latex", "save", "plot", "checkpoint")


def _assignment(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip() or not value.strip():
        raise InputError(f"{flag} takes KEY=VALUE, as in {flag} eps=0.01, not {shorten(text)!r}.")
    return key.strip(), value


def _given(arguments: Namespace, *names: str) -> dict[str, Json]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def _check_outputs(arguments: Namespace) -> None:
    """Refuse now what would fail, or overwrite something, after the work is done."""
    taken = {os.path.realpath(arguments.file): "the problem file"}
    for flag in _OUTPUTS:
        if (path := getattr(arguments, flag, None)) is not None:
            require_writable(path)
            if os.path.realpath(path) in taken:
                raise InputError(f"--{flag} {path} would overwrite {taken[os.path.realpath(path)]}: name another file.")
            taken[os.path.realpath(path)] = f"the file of --{flag}"
    if getattr(arguments, "plot", None):
        from lieseries.export.plots import picture_format

        picture_format(arguments.plot)


def _deliver(
    arguments: Namespace,
    result: Any,
    as_data: Callable[[Any], dict[str, Json]],
    as_text: Callable[[Any], str],
    **latex: object,
) -> None:
    """Write the files, then print. A file that fails costs none of the other outputs."""

    def write_latex(path: str) -> None:
        with atomic_write(path) as stream:
            stream.write(result.latex(document=not arguments.fragment, **latex).encode())

    writers = {
        "save": lambda path: result.save(path),
        "latex": write_latex,
        "plot": lambda path: ls.plot(result, path, energies=getattr(arguments, "energies", ())),
    }
    failures = []
    for flag, write in writers.items():
        if (path := getattr(arguments, flag, None)) is not None:
            try:
                write(path)
            except InputError as error:
                failures.append(error)
    if arguments.json and failures:
        arguments.json = False  # The one JSON object is this one, with the error in it.
        print(data.dumps(as_data(result) | {"error": str(failures[0])}))
    else:
        print(data.dumps(as_data(result)) if arguments.json else as_text(result))
    if failures:
        raise failures[0]


def _normalize(arguments: Namespace, problem: Problem) -> None:
    if arguments.plot and problem.hamiltonian.kepler is not None:
        raise InputError("--plot draws the norm of the remainder, and a problem with `kepler` has none.")
    if arguments.plot and "radius" not in problem.options:
        raise InputError("--plot draws the norm of the remainder, which needs a `radius`: add --set radius=...")
    style = {"variables": arguments.variables}
    if arguments.digits is not None:
        style["digits"] = whole_number(arguments.digits, "digits", 1, 2500)
    if arguments.max_terms is not None:
        style["max_terms"] = whole_number(arguments.max_terms, "max_terms", 0, 10**12) or None
    nf = ls.normalize(
        problem.hamiltonian, **problem.options, progress=arguments.progress, checkpoint=arguments.checkpoint
    )
    _deliver(arguments, nf, data.normal_form_data, lambda nf: report(nf, **style), **style)


def _verify(arguments: Namespace, problem: Problem) -> None:
    from lieseries.export.bounds import verification_data

    result = ls.verify(
        problem.hamiltonian,
        **problem.options,
        **_given(arguments, "proof_order", "initial_radius", "time", "variables", "progress"),
    )
    _deliver(arguments, result, verification_data, str)


def _sweep(arguments: Namespace, problem: Problem) -> None:
    vary = {}
    for key, text in (_assignment(entry, "--vary") for entry in arguments.vary):
        values = read_value(f"[{text}]")
        vary[key] = values if isinstance(values, list) else [read_value(part) for part in text.split(",")]
    given = _given(arguments, *_ENSEMBLE)
    ensemble = given if set(given) - {"step", "seed", "samples"} else None
    result = ls.sweep(
        problem.hamiltonian,
        vary,
        diffusion=ensemble,
        **problem.options,
        **_given(arguments, "max_order", "progress", "checkpoint", "cluster"),
    )
    for run in result.runs:
        for note in run["warnings"]:
            warnings.warn(f"at {run['parameters']}: {note}", ls.LieSeriesWarning, stacklevel=1)
    _deliver(arguments, result, ensembles.sweep_data, ensembles.sweep_report)


def _on_map(arguments: Namespace, problem: Problem) -> None:
    from lieseries.export import maps

    nf = ls.normalize(problem.hamiltonian, **problem.options, progress=arguments.progress)
    if arguments.command == "portrait":
        result = ls.portrait(nf, **_given(arguments, "orbits", "turns", "extent", "mode"))
        _deliver(arguments, result, maps.portrait_data, maps.portrait_report)
    elif arguments.plot or arguments.energies:
        raise InputError("a map's resonances have no --plot and no --energies: `lieseries portrait` draws its islands.")
    else:
        _deliver(arguments, maps.MapResonances.of(nf), maps.resonances_data, maps.resonances_report)


def _on_normal_form(arguments: Namespace, problem: Problem) -> None:
    commands: dict[str, tuple[str, tuple[str, ...], Callable[..., dict[str, Json]], Callable[..., str]]] = {
        "resonances": ("resonances", (), data.resonances_data, reports.resonances_report),
        "fli": (
            "fli_map",
            ("grid", "time", "variables", "axes", "extent", "step", "progress", "checkpoint", "cluster"),
            data.fli_data,
            reports.fli_report,
        ),
        "section": (
            "section",
            ("energy", "orbits", "crossings", "surface", "step", "progress"),
            data.section_data,
            reports.section_report,
        ),
        "diffusion": (
            "diffusion",
            (*_ENSEMBLE, "progress", "checkpoint", "cluster"),
            ensembles.diffusion_data,
            ensembles.diffusion_report,
        ),
    }
    function, flags, as_data, as_text = commands[arguments.command]
    started = time.perf_counter()
    nf = ls.normalize(problem.hamiltonian, **problem.options, progress=arguments.progress)
    result = getattr(ls, function)(nf, **_given(arguments, *flags))
    _deliver(arguments, result, lambda result: as_data(result) | {"seconds": time.perf_counter() - started}, as_text)


def run(arguments: Namespace) -> None:
    if arguments.command == "example":
        listing = (f"{name:<21}{example_text(name).splitlines()[0].removeprefix('# ')}" for name in example_names())
        print("\n".join(listing) if arguments.name is None else example_text(arguments.name).rstrip())
        return
    arguments.progress = sys.stderr.isatty() if arguments.progress is None else arguments.progress
    _check_outputs(arguments)
    overrides = {key: read_value(text) for key, text in (_assignment(entry, "--set") for entry in arguments.set)}
    problem = ls.read_problem(arguments.file, **overrides)
    handlers = {"normalize": _normalize, "verify": _verify, "sweep": _sweep, "portrait": _on_map}
    if problem.hamiltonian.is_map:
        handlers["resonances"] = _on_map
    handlers.get(arguments.command, _on_normal_form)(arguments, problem)
