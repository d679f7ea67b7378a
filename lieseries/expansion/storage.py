"""A chart and graded pieces as JSON values and plain arrays. docs/saved-format.md describes them."""

from __future__ import annotations

import dataclasses
import math

from lieseries.expansion.chart import Chart
from lieseries.expansion.grading import choose_grading
from lieseries.expansion.rings import new_field
from lieseries.linear.equilibrium import center_symbol
from lieseries.problem.hamiltonian import Hamiltonian
from lieseries.problem.options import read_options, whole_number
from lieseries.problem.recast import decode_hamiltonian
from lieseries.scalars.balls import decode_ball, encode_ball
from lieseries.series.blocks import MODES
from lieseries.series.lie import Graded
from lieseries.series.resonance import Module
from lieseries.symbolic.parser import read_expression
from lieseries.symbolic.trees import Expr, to_text
from lieseries.system.files import Json


def encode_chart(chart: Chart) -> dict[str, Json]:
    field = chart.field
    return {
        "hamiltonian": chart.hamiltonian.encode(),
        "options": chart.options.encode(),
        "center": [
            encode_ball(field.values[x]) if x == center_symbol(j) else to_text(x) for j, x in enumerate(chart.center)
        ],
        "modes": [repr(block) for block in chart.modes],
        "matrix": [[field.encode(entry) for entry in row] for row in chart.matrix],
        "frequencies": [field.encode(frequency) for frequency in chart.frequencies],
        "resonances": [list(vector) for vector in chart.module.basis],
        "strip_width": None if chart.strip_width == math.inf else chart.strip_width,
        "fourier_step": chart.fourier_step,
        "weights": {symbol.name: weight for symbol, weight in chart.grading.weights.items()},
        "tower": field.encode_tower(),
        "assumptions": [to_text(expr) for expr in field.assumptions],
    } | ({"shape": chart.shape, **chart.encode_shape()} if chart.shape else {})


def saved_expression(text: str, hamiltonian: Hamiltonian) -> Expr:
    return read_expression(text, hamiltonian.names, "the saved file")


def decode_chart(data: dict[str, Json]) -> Chart:
    hamiltonian = decode_hamiltonian(data["hamiltonian"])
    options = read_options(hamiltonian, **data["options"])
    size, modes = len(hamiltonian.variables) // 2, len(hamiltonian.coordinates)

    def parse(text: str) -> Expr:
        return saved_expression(text, hamiltonian)

    balls = {center_symbol(j): decode_ball(x) for j, x in enumerate(data["center"]) if isinstance(x, list)}
    center = [center_symbol(j) if isinstance(x, list) else parse(x) for j, x in enumerate(data["center"])]
    field = new_field(hamiltonian, options, balls)
    field.decode_tower(data["tower"], list(map(parse, data["assumptions"])), parse)
    blocks = [MODES[name] for name in data["modes"]]
    matrix = [[field.decode(entry) for entry in row] for row in data["matrix"]]
    frequencies = [field.decode(entry) for entry in data["frequencies"]]
    found = len(center), sum(block.size for block in blocks), len(frequencies), list(map(len, matrix))
    expected = (size + modes) * bool(options.center or options.near), modes, size, [2 * modes] * 2 * modes
    if found != expected or len(data["resonances"]) > size:
        raise ValueError("its parts do not fit the Hamiltonian")
    module = Module.spanned_by(data["resonances"], size)
    fourier_step = data["fourier_step"] and whole_number(data["fourier_step"], "fourier_step", 1, 10**6)
    grading, saved = choose_grading(hamiltonian, options), data.get("weights", {})
    weights = {x: whole_number(saved.get(x.name, weight), "weights", 1, 100) for x, weight in grading.weights.items()}
    grading = dataclasses.replace(grading, weights=weights, fourier_step=fourier_step)
    width = float(data["strip_width"] or math.inf)
    values = hamiltonian, options, field, center, blocks, matrix, frequencies, module, width, grading
    fields = dict(zip((entry.name for entry in dataclasses.fields(Chart)), values, strict=True))
    kind = _kind_of_chart(data.get("shape", ""))
    return kind(**kind.decode_shape(fields, data))


def _kind_of_chart(shape: str) -> type[Chart]:
    if not shape:
        return Chart
    from lieseries.expansion.floquet.chart import FloquetChart
    from lieseries.expansion.maps.chart import MapChart

    return {kind.shape: kind for kind in (MapChart, FloquetChart)}[shape]


def encode_pieces(chart: Chart, pieces: Graded) -> dict[str, Json]:
    return {str(order): chart.ring.encode(piece) for order, piece in pieces.items()}


def decode_pieces(chart: Chart, data: dict[str, Json], last: int) -> Graded:
    return {whole_number(order, "order", -2, last): chart.ring.decode(piece) for order, piece in data.items()}
