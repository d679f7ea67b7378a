"""A proved statement as JSON values, with all that defines its variables."""

from __future__ import annotations

from dataclasses import asdict

from lieseries.algebra.series import Series
from lieseries.bounds import setting
from lieseries.bounds.boxes import starts_at_zero
from lieseries.bounds.statement import Bound, Residual, Stability
from lieseries.bounds.verification import Verification
from lieseries.bounds.wording import domain_text, shares
from lieseries.export.data import exact_text, normal_form_data, number, term_data
from lieseries.problem.recast import Recast
from lieseries.system.files import Json

_BOUND_DIGITS = 10
_MOST_TERMS = 40_000  # of Ψ, as complex terms; more would take minutes to write
_OF_THE_NORMAL_FORM = (
    "center", "center_variables", "variables", "pairs", "actions", "angles", "frequencies", "resonances",
)  # fmt: skip


def _setting_data(result: Verification) -> dict[str, Json]:
    nf = result.normal_form
    chart, given, own = nf.chart, nf.hamiltonian, normal_form_data(nf)
    working = chart.hamiltonian
    polar = working.definitions if isinstance(working, Recast) else {}
    rows = zip(working.coordinates + working.momenta, chart.center[len(working.actions) :], chart.matrix, strict=True)
    return {
        **({"map": given.text} if given.is_map else {"hamiltonian": exact_text(given.expr)}),
        "parameters": {name: str(value) for name, value in given.parameters.items()},
        **{key: own[key] for key in _OF_THE_NORMAL_FORM},
        "normal_form": result.remainder_bound and own["normal_form"],
        "action_scale": exact_text(chart.action_scale),
        "dummy_actions": setting.dummy_actions(chart),
        "polar_variables": {str(name): exact_text(value) for name, value in polar.items()},
        "linear_map": {
            name: {"center": number(chart.field.number(center).real), "row": [number(x.real) for x in row]}
            for name, center, row in rows
        },
        "domain": result.remainder_bound
        and domain_text(result) + "; in the normalized variables, as are Z, R and the drift rates",
    }


def _rounded(bounds: dict[str, Bound]) -> dict[str, float]:
    return {name: bound.rounded(_BOUND_DIGITS) for name, bound in bounds.items()}


def _residual_data(result: Verification, residual: Residual) -> dict[str, Json]:
    digits = residual.precision * 3 // 10 + 2

    def terms(series: Series) -> list[Json]:
        return [
            term_data(result.normal_form, term) | {"cos": number(term.cos, digits), "sin": number(term.sin, digits)}
            for term in series.terms()
        ]

    images = residual.transformation
    is_short = sum(len(series.total.rectangles()[0]) for series in images.values()) <= _MOST_TERMS
    return {
        **{key: getattr(residual, key) for key in ("steps", "precision", "radius")},
        "domain": f"real angles; q^2 + p^2 <= ({residual.radius})^2 for each mode of y, where x = transformation(y)",
        "bounds": _rounded(residual.bounds),
        "normal_form": terms(residual.normal_form),
        "transformation": {name: terms(series) for name, series in images.items()} if is_short else None,
    }


def _stability_data(result: Verification, stable: Stability) -> dict[str, Json]:
    is_periodic = starts_at_zero(result.normal_form.chart)
    return asdict(stable) | {"time": stable.time.rounded(_BOUND_DIGITS), "starts_at_time_zero": is_periodic}


def verification_data(result: Verification) -> dict[str, Json]:
    stabilities = {"stability": result.stability, "normalized_stability": result.normalized_stability}
    return _setting_data(result) | {
        **{key: getattr(result, key) for key in ("steps", "radius", "order", "proof_order", "remainder_norm")},
        "remainder_bound": result.remainder_bound and result.remainder_bound.rounded(_BOUND_DIGITS),
        **{key: _rounded(getattr(result, key)) for key in ("parts", "displacement", "drift_rates")},
        "shares": shares(result),
        "integrals": result.integrals,
        "residual": result.residual and _residual_data(result, result.residual),
        **{key: stable and _stability_data(result, stable) for key, stable in stabilities.items()},
        "notes": result.notes,
        "seconds": result.seconds,
    }
