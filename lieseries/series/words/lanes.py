"""The arithmetic of words as machine code, on vectors of doubles in arrays.

`words` is a tuple with one entry for each word. Its type tells the compiler how many there are.
"""

from __future__ import annotations

from collections.abc import Sequence

from llvmlite import ir
from numba.core import types
from numba.core.base import BaseContext
from numba.core.types import Type
from numba.core.typing import Context as TypingContext
from numba.core.typing.templates import Signature
from numba.extending import intrinsic

from lieseries.series.words import arithmetic
from lieseries.system.vectors import Lowering, Values, Vector, call_intrinsic


class _Lanes:
    """A vector whose operators each emit one correctly rounded operation."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    def __add__(self, other: _Lanes) -> _Lanes:
        return _Lanes(self.builder, self.builder.fadd(self.value, other.value))

    def __sub__(self, other: _Lanes) -> _Lanes:
        return _Lanes(self.builder, self.builder.fsub(self.value, other.value))

    def __mul__(self, other: _Lanes | float) -> _Lanes:
        vector = self.value.type
        factor = other.value if isinstance(other, _Lanes) else ir.Constant(vector, [other] * vector.count)
        return _Lanes(self.builder, self.builder.fmul(self.value, factor))

    def __abs__(self) -> _Lanes:
        return _Lanes(self.builder, call_intrinsic(self.builder, "fabs", self.value))


def _fused_product(a: _Lanes, b: _Lanes) -> tuple[_Lanes, _Lanes]:
    product, builder = a * b, a.builder
    return product, _Lanes(builder, call_intrinsic(builder, "fma", a.value, b.value, builder.fneg(product.value)))


def _has_fma(context: BaseContext) -> bool:
    triple, _, features = context.codegen().magic_tuple()
    return "+fma" in features.split(",") or triple.startswith(("aarch64", "arm64"))


def _addresses(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values, operand: int, lanes: int
) -> list[ir.Value]:
    """Return where the words of an operand are. It is three arguments: an array, a flat index and a stride."""
    array, start, stride = arguments[3 * operand : 3 * operand + 3]
    data = context.make_array(signature.args[3 * operand])(context, builder, array).data
    indices = [builder.add(start, builder.mul(stride, stride.type(k))) for k in range(len(signature.args[-1]))]
    pointer = ir.VectorType(ir.DoubleType(), lanes).as_pointer()
    return [builder.bitcast(builder.gep(data, [index]), pointer) for index in indices]


def _operation(lanes: int, multiplies: bool, arrays: Sequence[Type], words: Type) -> Lowering:
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        places = [_addresses(context, builder, signature, arguments, operand, lanes) for operand in range(3)]
        total, x, y = ([_Lanes(builder, builder.load(place, align=8)) for place in own] for own in places)
        two_product = _fused_product if _has_fma(context) else arithmetic.split_product
        result, slack = arithmetic.add_product(total, x, y, two_product) if multiplies else arithmetic.add(x, y)
        for word, place in zip(result, places[0], strict=True):
            builder.store(word.value, place, align=8)
        return slack.value

    return Vector(lanes)(*(kind for array in arrays for kind in (array, types.intp, types.intp)), words), emit


def _add_product(
    _: TypingContext,
    total: Type,
    i: Type,
    di: Type,
    x: Type,
    j: Type,
    dj: Type,
    y: Type,
    k: Type,
    dk: Type,
    words: Type,
) -> Lowering:
    return _operation(4, True, (total, x, y), words)


def _add(
    _: TypingContext,
    total: Type,
    i: Type,
    di: Type,
    x: Type,
    j: Type,
    dj: Type,
    y: Type,
    k: Type,
    dk: Type,
    words: Type,
) -> Lowering:
    return _operation(2, False, (total, x, y), words)


add_product = intrinsic(_add_product)  # total += x y in four lanes; returns the slack
add = intrinsic(_add)  # total = x + y in two lanes; returns the slack
