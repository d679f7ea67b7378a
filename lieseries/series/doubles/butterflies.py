"""The passes of the FFT in transform.py, written straight as LLVM code.

numba would need seconds to type such long formulas. Only a kernel that is being compiled imports this module.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Context as TypingContext
from numba.core.typing.templates import Signature
from numba.extending import intrinsic

from lieseries.system.vectors import Lowering, Values, broadcast, call_intrinsic, shuffle

_ROOT_HALF, _SINE_THIRD = math.sqrt(0.5), math.sqrt(0.75)


@dataclass(frozen=True)
class _Complex:
    """A vector of complex numbers. Each operation emits its code."""

    builder: ir.IRBuilder
    real: ir.Value
    imaginary: ir.Value

    def _of(self, real: ir.Value, imaginary: ir.Value) -> _Complex:
        return _Complex(self.builder, real, imaginary)

    def _fma(self, *operands: ir.Value) -> ir.Value:
        return call_intrinsic(self.builder, "fmuladd", *operands)

    def __add__(self, other: _Complex) -> _Complex:
        return self._of(self.builder.fadd(self.real, other.real), self.builder.fadd(self.imaginary, other.imaginary))

    def __sub__(self, other: _Complex) -> _Complex:
        return self._of(self.builder.fsub(self.real, other.real), self.builder.fsub(self.imaginary, other.imaginary))

    def __mul__(self, other: _Complex) -> _Complex:
        first, second = (self.builder.fmul(self.imaginary, part) for part in (other.imaginary, other.real))
        return self._of(
            self._fma(self.real, other.real, self.builder.fneg(first)), self._fma(self.real, other.imaginary, second)
        )

    def plus(self, factor: float, other: _Complex) -> _Complex:
        """Return self + factor × other."""
        scale = ir.Constant(self.real.type, [factor] * self.real.type.count)
        return self._of(self._fma(scale, other.real, self.real), self._fma(scale, other.imaginary, self.imaginary))

    @property
    def turned(self) -> _Complex:
        """This times i."""
        return self._of(self.builder.fneg(self.imaginary), self.real)

    @property
    def swapped(self) -> _Complex:
        return self._of(self.imaginary, self.real)


def _dft(x: Sequence[_Complex]) -> list[_Complex]:
    """Return Σ x_j exp(2πi jt/n) for each t, where n is 1, 2, 3, 4, 6 or 8. docs/proof.md counts these roundings."""
    if len(x) == 1:
        return [x[0]]
    if len(x) == 3:
        total, difference = x[1] + x[2], (x[1] - x[2]).turned
        middle = x[0].plus(-0.5, total)
        return [x[0] + total, middle.plus(_SINE_THIRD, difference), middle.plus(-_SINE_THIRD, difference)]
    if len(x) == 6:  # 2 and 3 are coprime, so no root stands between their stages.
        pairs = [(x[j], x[(j + 3) % 6]) for j in (0, 2, 4)]
        even, odd = _dft([a + b for a, b in pairs]), _dft([a - b for a, b in pairs])
        return [(odd if t % 2 else even)[t % 3] for t in range(6)]
    low, high = [], []
    for t, (a, b) in enumerate(zip(_dft(x[::2]), _dft(x[1::2]), strict=True)):
        eighths = 8 * t // len(x)
        b = b.turned if eighths >= 2 else b
        if eighths % 2:
            b = b + b.turned
        low.append(a.plus(_ROOT_HALF, b) if eighths % 2 else a + b)
        high.append(a.plus(-_ROOT_HALF, b) if eighths % 2 else a - b)
    return low + high


def _twiddled(x: Sequence[_Complex], roots: Sequence[_Complex]) -> list[_Complex]:
    return [x[0], *(z * root for z, root in zip(x[1:], roots, strict=True))]


class _Memory:
    """Doubles from some address on. `lanes` real parts are followed by their imaginary parts, unless interleaved."""

    def __init__(self, builder: ir.IRBuilder, pointer: ir.Value, lanes: int) -> None:
        self.builder, self.pointer, self.lanes = builder, pointer, lanes

    def __add__(self, offset: ir.Value | int) -> _Memory:
        index = ir.IntType(64)(offset) if isinstance(offset, int) else offset
        return _Memory(self.builder, self.builder.gep(self.pointer, [index]), self.lanes)

    def _vector_pointer(self) -> ir.Value:
        return self.builder.bitcast(self.pointer, ir.VectorType(ir.DoubleType(), self.lanes).as_pointer())

    def load(self) -> ir.Value:
        return self.builder.load(self._vector_pointer(), align=8)

    def store(self, vector: ir.Value, past_caches: bool = False) -> None:
        written = self.builder.store(vector, self._vector_pointer(), align=8 * self.lanes if past_caches else 8)
        if past_caches:
            written.set_metadata("nontemporal", self.builder.module.add_metadata([ir.IntType(32)(1)]))

    def get(self, interleaved: bool = False) -> _Complex:
        halves = self.load(), (self + self.lanes).load()
        return _Complex(self.builder, *(_exchanged(self.builder, *halves, 1) if interleaved else halves))

    def put(self, z: _Complex, interleaved: bool = False) -> None:
        first, second = _exchanged(self.builder, z.real, z.imaginary, 1) if interleaved else (z.real, z.imaginary)
        self.store(first)
        (self + self.lanes).store(second)

    def roots(self, count: int) -> list[_Complex]:
        """Return so many complex numbers, each in all lanes."""
        parts = [broadcast(self.builder, self.builder.load((self + j).pointer), self.lanes) for j in range(2 * count)]
        return [_Complex(self.builder, *pair) for pair in zip(parts[::2], parts[1::2], strict=True)]


def _exchanged(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, bit: int) -> tuple[ir.Value, ir.Value]:
    """Return two vectors in which that bit of the lane's number has changed places with the choice of vector."""
    lanes = first.type.count
    return (
        shuffle(builder, first, second, [lane - bit + lanes if lane & bit else lane for lane in range(lanes)]),
        shuffle(builder, first, second, [lane + lanes if lane & bit else lane + bit for lane in range(lanes)]),
    )


def _transposed(square: Sequence[_Complex]) -> list[_Complex]:
    builder, parts = square[0].builder, ([z.real for z in square], [z.imaginary for z in square])
    for rows in parts:
        for bit in (1 << power for power in range(len(rows).bit_length() - 1)):
            for low in (row for row in range(len(rows)) if not row & bit):
                rows[low], rows[low + bit] = _exchanged(builder, rows[low], rows[low + bit], bit)
    return [_Complex(builder, *pair) for pair in zip(*parts, strict=True)]


def _transposed_groups(groups: Sequence[Sequence[_Complex]]) -> list[list[_Complex]]:
    """Transpose eight rows of eight numbers, of which each of `groups` holds some columns."""
    lanes = 8 // len(groups)
    return [[z for group in groups for z in _transposed(group[first : first + lanes])] for first in range(0, 8, lanes)]


def _butterflies(
    data: _Memory, span: ir.Value, gap: ir.Value, roots: _Memory, radix: int, outermost: bool, back: bool
) -> None:
    builder, number = data.builder, span.type
    with cgutils.for_range_slice(builder, number(0), span, number(2 * data.lanes)) as (position, _):
        places = [data + builder.add(position, builder.mul(gap, number(j))) for j in range(radix)]
        if back:
            results = _twiddled(_dft([place.get() for place in places]), roots.roots(radix - 1))
        else:
            results = _dft(_twiddled([place.get(outermost) for place in places], roots.roots(radix - 1)))
        for place, z in zip(places, results, strict=True):
            place.put(z.swapped if back and outermost else z, back and outermost)


def _memories(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values, lanes: int
) -> list[_Memory]:
    return [
        _Memory(builder, context.make_array(kind)(context, builder, value).data, lanes)
        for kind, value in zip(signature.args, arguments, strict=True)
        if isinstance(kind, types.Array)
    ]


@functools.cache
def radix_pass(lanes: int, radices: tuple[int, ...], back: bool) -> Dispatcher:
    """Return the function that splits a block into `radix` blocks; or with `back` its transpose.

    The blocks have `span` doubles each, and start `gap` apart. A negative radix marks the outermost pass, whose own
    side is interleaved. Going back, it also swaps the parts.
    """

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        data, roots = _memories(context, builder, signature, arguments, lanes)
        radix, start, span, gap, offset = arguments[2:]
        for case in radices:
            with builder.if_then(builder.icmp_signed("==", radix, radix.type(case))):
                _butterflies(data + start, span, gap, roots + offset, abs(case), case < 0, back)
        return context.get_dummy_value()

    @intrinsic
    def apply(
        typing_context: TypingContext,
        data: types.Type,
        roots: types.Type,
        radix: types.Type,
        start: types.Type,
        span: types.Type,
        gap: types.Type,
        offset: types.Type,
    ) -> Lowering:
        return types.void(data, roots, *[types.int64] * 5), emit

    return apply


@functools.cache
def leaf_pass(lanes: int, tile: int, back: bool, past_caches: bool = False) -> Dispatcher:
    """Return the function that turns a block of 64 coefficients into values; or with `back` its transpose.

    The real parts go to the grid from `first` on, the imaginary parts from `second` on, in tiles that lie `gap` apart.
    Going back, the parts are swapped. `roots` starts with exp(2πi tu/64), for u from 1 to 7 and each lane t.
    """

    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        data, table, grid = _memories(context, builder, signature, arguments, lanes)
        start, offset, first, second, gap = arguments[3:]
        columns, roots = range(0, 8, lanes), table + offset

        def of_data(column: int) -> list[_Memory]:
            return [data + start + (16 * j + 2 * column) for j in range(8)]

        def of_grid(column: int) -> list[tuple[_Memory, _Memory]]:
            places = [divmod(8 * j + column, tile) for j in range(8)]
            tiles = [grid + builder.mul(gap, gap.type(number)) + point for number, point in places]
            return [(own + first, own + second) for own in tiles]

        def inner_roots(column: int) -> list[_Complex]:
            return [root * (table + (16 * u + 2 * column)).get() for u, root in enumerate((roots + 14).roots(7))]

        if back:
            values = ([_Complex(builder, b.load(), a.load()) for a, b in of_grid(c)] for c in columns)
            groups = [_twiddled(_dft(x), inner_roots(c)) for c, x in zip(columns, values, strict=True)]
            for column, x in zip(columns, _transposed_groups(groups), strict=True):
                for place, z in zip(of_data(column), _twiddled(_dft(x), roots.roots(7)), strict=True):
                    place.put(z)
            return context.get_dummy_value()
        groups = [_dft(_twiddled([place.get() for place in of_data(c)], roots.roots(7))) for c in columns]
        values_at = [
            zip(of_grid(c), _dft(_twiddled(x, inner_roots(c))), strict=True)
            for c, x in zip(columns, _transposed_groups(groups), strict=True)
        ]
        in_order = [pair for same_line in zip(*values_at, strict=True) for pair in same_line]
        for (_, place), z in in_order:
            place.store(z.imaginary, past_caches)
        for (place, _), z in in_order:  # last, since a row without a partner is given twice
            place.store(z.real, past_caches)
        return context.get_dummy_value()

    @intrinsic
    def apply(
        typing_context: TypingContext,
        data: types.Type,
        roots: types.Type,
        grid: types.Type,
        start: types.Type,
        offset: types.Type,
        first: types.Type,
        second: types.Type,
        gap: types.Type,
    ) -> Lowering:
        return types.void(data, roots, grid, *[types.int64] * 5), emit

    return apply
