"""The arguments of the `lieseries` command. Nothing heavy is imported here, so that --help answers at once."""

from __future__ import annotations

import argparse
import gc
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from lieseries import __version__
from lieseries.system import startup
from lieseries.system.errors import LieSeriesError, LieSeriesWarning, ProofError

_FLAGS: dict[str, dict[str, Any]] = {
    "latex": {"metavar": "F", "help": "write a LaTeX document"},
    "fragment": {"action": "store_true", "help": "make the LaTeX a fragment to \\input; it needs amsmath"},
    "save": {"metavar": "F", "help": "save the result, for lieseries.load"},
    "plot": {"metavar": "F", "help": "draw the result as .png, .pdf or .svg"},
    "checkpoint": {"metavar": "F", "help": "keep the state in F; the same command goes on from there"},
    "cluster": {"metavar": "ADDRESS", "help": "run on the dask scheduler at this address"},
    "step": {"type": float, "metavar": "H", "help": "the integrator's step (default: from a short trial)"},
    "energies": {"type": float, "nargs": "+", "default": (), "metavar": "E", "help": "levels of E_Z to draw"},
    "seed": {"type": int, "metavar": "N", "help": "seed of the ensemble (default 0)"},
    "samples": {"type": int, "metavar": "N", "help": "times at which the ensemble is sampled (default 50)"},
    "starts": {"choices": ("all", "chaotic"), "help": "take all starts (the default), or those with a chaotic FLI"},
    "fli-time": {"type": float, "metavar": "T", "help": "the time that chaos has to show itself (default: time/20)"},
    "boundary": {"type": float, "metavar": "R", "help": "leave out the orbits that pass this radius"},
    "estimator": {"choices": ("variance", "windows"), "help": "the spread since the start, or over all windows"},
    "relative-error": {"type": float, "metavar": "E", "help": "add orbits and time until D has this error, as 0.2"},
    "budget": {"type": float, "metavar": "B", "help": "the most orbits x time for that (default: 30 times the first)"},
}
_ENSEMBLE = ("seed", "samples", "starts", "fli-time", "boundary", "estimator", "relative-error", "budget")


def _command(
    commands: argparse._SubParsersAction[argparse.ArgumentParser], name: str, summary: str, *flags: str
) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
    parser.add_argument("file", metavar="FILE", help="a problem file in TOML")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="replace a key or a parameter; repeatable"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="show a progress bar (default: on a terminal)"
    )
    for flag in flags:
        parser.add_argument(f"--{flag}", **_FLAGS[flag])
    return parser


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lieseries",
        description="Hamiltonian normal forms by Lie series.",
        epilog="Exit status: 0 done, 2 bad input or a limit, 3 no bound could be proved.",
    )
    parser.add_argument("--version", action="version", version=f"lieseries {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    own = _command(
        commands,
        "normalize",
        "compute the normal form and its remainders",
        "latex",
        "fragment",
        "save",
        "plot",
        "checkpoint",
    )
    own.add_argument(
        "--variables",
        choices=("actions", "cartesian"),
        default="actions",
        help="how modes are written (default: actions)",
    )
    own.add_argument(
        "--digits", type=int, metavar="N", help="digits of floats and balls (default: 10 in the report, 8 in LaTeX)"
    )
    own.add_argument(
        "--max-terms", type=int, metavar="N", help="terms to write; 0 for all (default: 40 in the report, 200 in LaTeX)"
    )

    own = _command(
        commands, "verify", "prove a bound on the remainder, and a time of stability", "latex", "fragment", "plot"
    )
    own.add_argument("--save", metavar="F", help="save the normal form in balls; --json keeps the bounds")
    own.add_argument(
        "--time", metavar="T", help="find the largest initial radius that is stable for this time, or number of turns"
    )
    own.add_argument("--variables", choices=("linear", "normalized"), help="where the radii of stability are measured")
    own.add_argument(
        "--proof-order", type=int, metavar="N", help="the last explicit order (default: raised while it pays)"
    )
    own.add_argument(
        "--initial-radius", metavar="R", help="where orbits start, for the stability time (default: half the radius)"
    )

    _command(
        commands,
        "resonances",
        "show the resonant variables and lines, or a map's driving terms and islands",
        "plot",
        "energies",
    )

    own = _command(
        commands,
        "sweep",
        "find the optimal step over a list of values",
        "plot",
        "save",
        "checkpoint",
        "cluster",
        "step",
        *_ENSEMBLE,
    )
    own.add_argument(
        "--vary", action="append", required=True, metavar="KEY=V1,V2", help="the values; several lists change together"
    )
    own.add_argument(
        "--max-order", type=int, metavar="N", help="raise the order, up to N, until the minimum is bracketed"
    )
    own.add_argument("--orbits", type=int, metavar="N", help="measure D too, with this many orbits")
    own.add_argument("--time", type=float, metavar="T", help="measure D too, over this time")

    own = _command(
        commands, "fli", "map the Fast Lyapunov Indicator", "plot", "save", "checkpoint", "cluster", "step", "energies"
    )
    own.add_argument("--grid", type=int, metavar="N", help="points on each side (default 200)")
    own.add_argument("--time", type=float, metavar="T", help="length of each orbit (default 1000)")
    own.add_argument("--variables", choices=("original", "resonant"), help="the plane of the map (default: original)")
    own.add_argument(
        "--axes", metavar="X,Y", help="two of the original variables (default: the first actions or coordinates)"
    )
    own.add_argument(
        "--extent", type=float, metavar="R", help="half width, in the units of radius (default: twice the radius)"
    )

    own = _command(
        commands, "section", "compute a Poincare section of the flow of the normal form", "plot", "save", "step"
    )
    own.add_argument("--energy", type=float, required=True, metavar="E", help="E_Z; at an equilibrium, the value of H")
    own.add_argument("--orbits", type=int, metavar="N", help="number of orbits (default 32)")
    own.add_argument("--crossings", type=int, metavar="N", help="crossings of each orbit (default 300)")
    own.add_argument(
        "--surface",
        type=int,
        metavar="A",
        help="the a of phi_R2 + a phi_R1 = 0; at an equilibrium, the pair with q = 0",
    )

    own = _command(
        commands,
        "diffusion",
        "measure diffusion coefficients on an ensemble",
        "plot",
        "save",
        "checkpoint",
        "cluster",
        "step",
        *_ENSEMBLE,
    )
    own.add_argument("--orbits", type=int, metavar="N", help="number of orbits (default 100)")
    own.add_argument("--time", type=float, metavar="T", help="length of each orbit (default 1e6)")

    own = _command(commands, "portrait", "draw a map's orbits over the level curves of its invariant", "plot", "save")
    own.add_argument("--orbits", type=int, metavar="N", help="number of orbits (default 12)")
    own.add_argument("--turns", type=int, metavar="N", help="turns of each orbit (default 1000)")
    own.add_argument("--extent", type=float, metavar="R", help="the largest starting radius, in the new variables")
    own.add_argument("--mode", type=int, metavar="J", help="the mode whose plane is drawn (default 1)")

    own = commands.add_parser("example", help="list the problem files that ship with lieseries, or print one")
    own.add_argument("name", nargs="?", metavar="NAME")
    return parser


def _joined_negatives(words: Sequence[str]) -> list[str]:
    """argparse takes -1e-3 for a flag, unless it is joined to its own."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] == "--energy" and re.match(r"-[\d.]", word):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    return joined


def _fail(arguments: argparse.Namespace, message: object, status: int) -> int:
    print(f"lieseries: {'error: ' * (status == 2)}{message}", file=sys.stderr)
    if getattr(arguments, "json", False):
        print(json.dumps({"error": str(message)}))
    return status


def main(words: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(_joined_negatives(sys.argv[1:] if words is None else words))
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from lieseries.cli import commands

        with warnings.catch_warnings():
            warnings.simplefilter("always", LieSeriesWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            commands.run(arguments)
        sys.stdout.flush()
    except LieSeriesError as error:
        return _fail(arguments, error, 3 if isinstance(error, ProofError) else 2)
    except MemoryError:
        return _fail(arguments, "the machine ran out of memory: ask for less.", 2)
    except KeyboardInterrupt:
        return _fail(
            arguments,
            "interrupted."
            + " The same command goes on from the checkpoint." * bool(getattr(arguments, "checkpoint", None)),
            130,
        )
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or else Python complains as it exits.
        return 141
    return 0


def program() -> int:
    """Run `main` in a process of its own, where the interpreter's settings are ours to choose."""
    sys.setswitchinterval(2e-4)  # A thread that leaves a kernel needs the GIL only to enter the next one.
    gc.set_threshold(20_000)  # numba's many lasting objects make each sweep slow, and the last one most of all.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # Or else its idle threads spin on the cores of ours.
    startup.is_command = True
    status = main()
    gc.freeze()
    return status
