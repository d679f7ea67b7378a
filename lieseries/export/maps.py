"""The resonances and the portrait of a map, as JSON values and as text."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from lieseries.dynamics.maps.portraits import Portrait
from lieseries.dynamics.maps.resonances import DrivingTerm, Islands, driving_terms, has_one_chain, islands
from lieseries.export.data import term_data
from lieseries.normalization.result import NormalForm
from lieseries.series.real_form import Term
from lieseries.system.files import Json

_SHOWN_ORDERS, _SHOWN_TERMS = 2, 40


@dataclass(frozen=True)
class MapResonances:
    nf: NormalForm
    terms: list[DrivingTerm]
    islands: Islands | None

    @classmethod
    def of(cls, nf: NormalForm) -> MapResonances:
        return cls(nf, driving_terms(nf), islands(nf) if has_one_chain(nf) and not nf.hamiltonian.symbols else None)


def resonances_data(found: MapResonances) -> dict[str, Json]:
    nf = found.nf
    return {
        "resonances": nf.resonances,
        "rotation": list(map(str, nf.rotation)),
        "driving_terms": [
            {"order": x.order, "drive": term_data(nf, x.drive), "response": x.response and term_data(nf, x.response)}
            for x in found.terms
        ],
        "islands": found.islands and dataclasses.asdict(found.islands),
    }


def _size(term: Term | None) -> str:
    if term is None:
        return "resonant"
    try:
        return f"{math.hypot(float(term.cos), float(term.sin)):.3e}"
    except (TypeError, RuntimeError):
        return "see --json"


def resonances_report(found: MapResonances) -> str:
    nf, chain = found.nf, found.islands
    shown = [term for term in found.terms if term.order <= _SHOWN_ORDERS or term.response is None][:_SHOWN_TERMS]
    lines = [f"Resonances: {', '.join(map(str, nf.resonances)) or 'none'}. {nf.chart.remark()}", ""]
    lines += [
        f"Amplitudes of {len(shown)} of the {len(found.terms)} driving terms (--json has all, with their phases)",
        f"  {'order':<7}{'harmonic':<16}{'powers of ' + ', '.join(nf.actions):<24}{'drive':<12}response",
    ]
    for term in shown:
        powers = ", ".join(map(str, term.drive.powers))
        sizes = f"{_size(term.drive):<12}{_size(term.response)}"
        lines.append(f"  {term.order:<7}{list(term.drive.harmonic)!s:<16}{powers:<24}{sizes}")
    if chain is None:
        return "\n".join(
            lines + ["", "The normal form has no chain of fixed points near the centre."] * has_one_chain(nf)
        )
    lines += ["", f"The chain of period {chain.period} (estimates), at the action {chain.action:.4g}"]
    if chain.width is not None and chain.frequency is not None:
        lines.append(
            f"  islands of full width {chain.width:.4g} in the action; libration {chain.frequency:.4g} rad a turn"
        )
    for name, points in (("elliptic", chain.original_elliptic), ("hyperbolic", chain.original_hyperbolic)):
        for point in points[:12]:
            lines.append(
                f"  {name:<12}"
                + ", ".join(
                    f"{x} = {value:.4f}" if abs(point).max() > 0.05 else f"{x} = {value:.3e}"
                    for x, value in zip(nf.hamiltonian.variables, point, strict=True)
                )
            )
    return "\n".join(lines)


def portrait_data(result: Portrait) -> dict[str, Json]:
    orbits = [orbit[np.isfinite(orbit).all(axis=1)] for orbit in result.points]
    return {key: getattr(result, key) for key in ("axes", "curves", "elliptic", "hyperbolic", "extent")} | {
        "points": orbits
    }


def portrait_report(result: Portrait) -> str:
    escaped = int(np.isnan(result.points[:, -1, 0]).sum())
    return (
        f"Portrait in ({', '.join(result.axes)}) out to the radius {result.extent:.4g}: {len(result.points)} orbits of "
        f"{result.points.shape[1] - 1} turns, of which {escaped} escaped. --plot draws it."
    )
