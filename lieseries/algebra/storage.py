"""Series of one space as JSON values and plain arrays. docs/saved-format.md describes them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from lieseries.algebra.charts import FreeChart, fields_of
from lieseries.algebra.truncated import Truncated
from lieseries.algebra.variables import F, variables_of
from lieseries.expansion.storage import decode_chart, encode_chart, encode_pieces
from lieseries.problem.options import whole_number
from lieseries.system.files import Json

_MOST = 10**6


def encode(series: Sequence[Truncated]) -> dict[str, Json]:
    chart = variables_of(series[0].chart).chart
    entries = [
        {"pieces": encode_pieces(chart, f.pieces), "order": f.order, "limit": f.limit, "is_whole": f.is_whole}
        for f in series
    ]
    return encode_chart(chart) | {"is_phase_space": isinstance(chart, FreeChart), "series": entries}


def decode(data: dict[str, Json], kind: type[F]) -> list[F]:
    chart = decode_chart(data)
    chart = FreeChart(**fields_of(chart)) if data["is_phase_space"] else chart
    found = []
    for entry in data["series"]:
        limit = whole_number(entry["limit"], "limit", -_MOST, _MOST)
        order = whole_number(entry["order"], "order", -_MOST, limit)
        pieces = {whole_number(s, "order", -_MOST, order): chart.ring.decode(x) for s, x in entry["pieces"].items()}
        found.append(kind(chart, {}, limit).like(pieces, math.inf if entry["is_whole"] else order))
    return found
