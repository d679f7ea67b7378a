"""A normalization as JSON values and plain arrays. docs/saved-format.md describes them."""

from __future__ import annotations

from lieseries.expansion.rings import arb_ring
from lieseries.expansion.storage import decode_chart, decode_pieces, encode_chart, encode_pieces, saved_expression
from lieseries.normalization.run import Run
from lieseries.problem.options import whole_number
from lieseries.scalars.exact import ExactField
from lieseries.symbolic.trees import to_text
from lieseries.system.files import Json


def encode(run: Run) -> dict[str, Json]:
    return encode_chart(run.chart) | {
        "divisors": sorted(map(to_text, run.divisors.symbolic)),
        "small_divisors": [[list(harmonic), size] for harmonic, size in run.divisors.small.items()],
        "step": run.step,
        "pieces": encode_pieces(run.chart, run.pieces),
        "generators": encode_pieces(run.chart, run.generators),
        "order_norms": run.order_norms,
        "seconds": run.seconds,
        "norm_errors": run.norm_errors if run.chart.ring.knows_errors else None,
        "remarks": run.remarks,
        "doubts": run.doubts,
    }


def decode(data: dict[str, Json]) -> Run:
    chart = decode_chart(data)
    if chart.ring.bits > 53 and any("balls" in piece for piece in data["pieces"].values()):
        chart.ring = arb_ring(chart.options, chart.space, chart.field)  # which format 1 had at every such precision
    chart.ring.knows_errors = data.get("norm_errors") is not None
    solver = chart.new_solver()
    solver.divisors.symbolic = {saved_expression(text, chart.hamiltonian) for text in data["divisors"]}
    if isinstance(chart.field, ExactField):  # A divisor may have cancelled from Z, and must still be checked.
        chart.field.divisors |= solver.divisors.symbolic
    solver.divisors.small = {tuple(map(int, harmonic)): float(value) for harmonic, value in data["small_divisors"]}
    return Run(
        chart,
        solver,
        decode_pieces(chart, data["pieces"], chart.options.order),
        decode_pieces(chart, data["generators"], chart.options.order),
        whole_number(data["step"], "step", 0, chart.options.last_step),
        {int(r): {int(s): float(norm) for s, norm in norms.items()} for r, norms in data["order_norms"].items()},
        seconds=float(data["seconds"]),
        norm_errors={int(r): float(error) for r, error in (data.get("norm_errors") or {}).items()},
        remarks=list(map(str, data.get("remarks", ()))),
        doubts=list(map(str, data.get("doubts", ()))),
    )
