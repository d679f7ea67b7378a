"""Results as JSON values."""

from __future__ import annotations

import json
import keyword
import math
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np
import symengine as se
from flint import arb

from lieseries.scalars.balls import ball_text
from lieseries.series.real_form import Term
from lieseries.series.ring import Shown
from lieseries.symbolic.trees import Expr
from lieseries.system.files import Json

if TYPE_CHECKING:
    from lieseries.dynamics.fli import FLIMap
    from lieseries.dynamics.resonances import Resonances
    from lieseries.dynamics.sections import Section
    from lieseries.normalization.result import NormalForm


def exact_text(expr: Expr) -> str:
    """Return text that sympy reads, given the names as symbols."""
    odd = {
        x: se.Symbol(f"Symbol({x.name!r})")
        for x in expr.free_symbols
        if not x.name.isidentifier() or keyword.iskeyword(x.name)
    }
    shadowed = {
        constant: se.Symbol(text)
        for constant, text in ((se.E, "exp(1)"), (se.pi, "acos(-1)"))
        if se.Symbol(str(constant)) in expr.free_symbols
    }
    return str(expr.xreplace(odd | shadowed) if odd or shadowed else expr)


def number(value: Shown, digits: int = 17) -> float | str:
    return (
        ball_text(value, digits)
        if isinstance(value, arb)
        else exact_text(value)
        if isinstance(value, se.Basic)
        else float(value)
    )


def _finite(value: Json) -> Json:
    if isinstance(value, se.Basic):
        return exact_text(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def dumps(data: dict[str, Json]) -> str:
    """Return strict JSON, with null for anything infinite or undefined."""
    return json.dumps(_finite(data), allow_nan=False)


def _digits(nf: NormalForm) -> int:
    return math.ceil(nf.chart.options.precision * math.log10(2)) + 1


def term_data(nf: NormalForm, term: Term) -> dict[str, Json]:
    return (
        {
            "powers": [int(power) if power.denominator == 1 else float(power) for power in term.powers],
            "harmonic": term.harmonic,
            "cos": number(term.cos, _digits(nf)),
            "sin": number(term.sin, _digits(nf)),
        }
        | {key: getattr(term, key) for key in ("hyperbolic", "cartesian") if any(getattr(term, key))}
        | ({} if term.error is None else {"error": term.error})
    )


def normal_form_data(nf: NormalForm) -> dict[str, Json]:
    digits, terms = _digits(nf), [term_data(nf, term) for term in nf.terms()]
    norms = {"remainder_norms": nf.remainder_norms, "order_norms": nf.order_norms} if nf.radius is not None else {}
    if norms and nf.coefficients == "float":
        norms["remainder_errors"] = dict(nf.remainder_errors)
    return {
        "frequencies": [number(frequency, digits) for frequency in nf.frequencies],
        "center": [number(entry, digits) for entry in nf.center],
        **{
            key: getattr(nf, key)
            for key in (
                "resonances",
                "multiplicity",
                "fourier_cut",
                "convexity",
                "strip_width",
                "fourier_step",
                "pairs",
                "actions",
                "angles",
                "variables",
                "center_variables",
                "weights",
            )
        },
        **{key: getattr(nf, key) for key in ("coefficients", "precision", "steps", "order", "radius", "optimal_step")},
        **norms,
        **(
            {"tunes": [number(x, digits) for x in nf.tunes], "rotation": list(map(str, nf.rotation))}
            if nf.tunes
            else {}
        ),
        "divisors": list(map(exact_text, nf.divisors)),
        "assumptions": list(map(exact_text, nf.assumptions)),
        "normal_form": terms,
        **nf.extra_data(),
        "remarks": list(nf.remarks),
        "warnings": nf.warnings,
        "seconds": nf.seconds,
    }


def resonances_data(geometry: Resonances) -> dict[str, Json]:
    keys = (
        "multiplicity",
        "resonances",
        "integrals",
        "action_names",
        "angle_names",
        "quadratic_form",
        "center",
        "center_slope",
        "center_energy",
        "critical_energy",
        "heuristic_diffusion",
    )
    return {key: getattr(geometry, key) for key in keys} | {
        "lines": list(map(asdict, geometry.lines)),
        "normal_form_text": exact_text(geometry.expression()),
    }


def _fields(result: object, *keys: str) -> dict[str, Json]:
    return {key: getattr(result, key) for key in keys}


def fli_data(result: FLIMap) -> dict[str, Json]:
    return _fields(result, "axes", "variables", "x", "y", "fli", "time", "step", "energy_error", "seconds")


def section_data(result: Section) -> dict[str, Json]:
    def orbits(points: np.ndarray | None) -> list[np.ndarray] | None:
        return None if points is None else [orbit[np.isfinite(orbit).all(axis=1)] for orbit in points]

    return _fields(result, "energy", "surface", "axes", "step", "energy_error", "seconds") | {
        "points": orbits(result.points),
        "true_points": orbits(result.true_points),
    }
