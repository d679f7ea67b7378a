"""Explicit SIMD vectors for the hot loops. Kernels get these functions from compiled.py.

A vector is an LLVM vector of doubles, which LLVM splits into whatever registers the processor has. Nothing here uses
fastmath: each operation is one correctly rounded IEEE operation, and `fma` is one or two. The proved rounding bounds
rest on that.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.datamodel.manager import DataModelManager
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Context as TypingContext
from numba.core.typing.templates import AbstractTemplate, Signature, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

Values = Sequence[ir.Value]
Lowering = tuple[Signature, Callable[..., ir.Value]]  # an intrinsic's signature, and what emits it


class Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"Vector({lanes})")


def _llvm_vector(lanes: int) -> ir.VectorType:
    return ir.VectorType(ir.DoubleType(), lanes)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: Vector) -> None:
        super().__init__(manager, vector, _llvm_vector(vector.lanes))


def _address(
    context: BaseContext, builder: ir.IRBuilder, array_type: types.Type, array: ir.Value, index: ir.Value, lanes: int
) -> ir.Value:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _llvm_vector(lanes).as_pointer())


def shuffle(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, order: list[int]) -> ir.Value:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def broadcast(builder: ir.IRBuilder, scalar: ir.Value, lanes: int) -> ir.Value:
    """Emit the vector with `scalar` in every lane."""
    empty = ir.Constant(_llvm_vector(lanes), None)
    return shuffle(builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), empty, [0] * lanes)


def call_intrinsic(builder: ir.IRBuilder, name: str, *arguments: ir.Value) -> ir.Value:
    """Emit the LLVM intrinsic `name` on vectors of one type."""
    vector = arguments[0].type
    signature = ir.FunctionType(vector, [vector] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{vector.count}f64")
    return builder.call(function, arguments)


@functools.cache
def load(lanes: int) -> Dispatcher:
    @intrinsic
    def load(typing_context: TypingContext, array: types.Type, index: types.Type) -> Lowering:
        def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
            return builder.load(_address(context, builder, array, arguments[0], arguments[1], lanes), align=8)

        return Vector(lanes)(array, types.intp), emit

    return load


@functools.cache
def splat(lanes: int) -> Dispatcher:
    @intrinsic
    def splat(typing_context: TypingContext, scalar: types.Type) -> Lowering:
        return Vector(lanes)(types.float64), lambda _, builder, __, values: broadcast(builder, values[0], lanes)

    return splat


def shuffled(order: list[int]) -> Dispatcher:
    """Return the function whose result has these lanes of a vector."""

    @intrinsic
    def picked(typing_context: TypingContext, vector: types.Type) -> Lowering:
        return Vector(len(order))(vector), lambda _, builder, __, values: shuffle(builder, values[0], values[0], order)

    return picked


def _store(typing_context: TypingContext, array: types.Type, index: types.Type, vector: types.Type) -> Lowering:
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        address = _address(context, builder, array, arguments[0], arguments[1], vector.lanes)
        builder.store(arguments[2], address, align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, vector), emit


def _fma(typing_context: TypingContext, factor: types.Type, other: types.Type, addend: types.Type) -> Lowering:
    return factor(factor, other, addend), lambda _, builder, __, values: call_intrinsic(builder, "fmuladd", *values)


def _prefetch(typing_context: TypingContext, array: types.Type, index: types.Type) -> Lowering:
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        address, word = _address(context, builder, array, arguments[0], arguments[1], 1), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(2), word(1)])  # to read data, into the second-level cache
        return context.get_dummy_value()

    return types.void(array, types.intp), emit


def _absolute(typing_context: TypingContext, vector: types.Type) -> Lowering:
    return vector(vector), lambda _, builder, __, values: call_intrinsic(builder, "fabs", *values)


def _square_root(typing_context: TypingContext, vector: types.Type) -> Lowering:
    return vector(vector), lambda _, builder, __, values: call_intrinsic(builder, "sqrt", *values)


def _lesser(typing_context: TypingContext, first: types.Type, second: types.Type) -> Lowering:
    return first(first, second), lambda _, builder, __, values: builder.select(
        builder.fcmp_ordered("<", *values), *values
    )


def _reverse(typing_context: TypingContext, vector: types.Type) -> Lowering:
    order = list(reversed(range(vector.lanes)))
    return vector(vector), lambda _, builder, __, values: shuffle(builder, values[0], values[0], order)


def _pack4(
    typing_context: TypingContext, first: types.Type, second: types.Type, third: types.Type, fourth: types.Type
) -> Lowering:
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        vector = ir.Constant(_llvm_vector(4), None)
        for lane, value in enumerate(arguments):
            vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
        return vector

    return Vector(4)(*[types.float64] * 4), emit


def _lane(typing_context: TypingContext, vector: types.Type, index: types.Type) -> Lowering:
    return types.float64(vector, types.int32), lambda _, builder, __, values: builder.extract_element(*values)


def _load_shorts(typing_context: TypingContext, array: types.Type, index: types.Type) -> Lowering:
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        address = _address(context, builder, array, arguments[0], arguments[1], 1)
        shorts = builder.load(builder.bitcast(address, ir.VectorType(ir.IntType(16), 16).as_pointer()), align=2)
        return builder.sitofp(shorts, _llvm_vector(16))

    return Vector(16)(array, types.intp), emit


def _total_of(typing_context: TypingContext, vector: types.Type) -> Lowering:
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        parts = arguments[0]
        while (half := parts.type.count // 2) > 0:
            parts = builder.fadd(*(shuffle(builder, parts, parts, list(range(j, j + half))) for j in (0, half)))
        return builder.extract_element(parts, ir.IntType(32)(0))

    return types.float64(vector), emit


def _fence(typing_context: TypingContext) -> Lowering:
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return types.void(), emit


def _call_address(
    typing_context: TypingContext,
    address: types.Type,
    source: types.Type,
    target: types.Type,
    first: types.Type,
    second: types.Type,
) -> Lowering:
    def emit(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        pointers = [context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (1, 2)]
        values = [*pointers, *arguments[3:]]
        function_type = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(arguments[0], function_type.as_pointer()), values)
        return context.get_dummy_value()

    return types.void(types.intp, source, target, types.intp, types.intp), emit


store, fma, absolute, reverse, pack4 = map(intrinsic, (_store, _fma, _absolute, _reverse, _pack4))
lane, prefetch, fence, call_address = map(intrinsic, (_lane, _prefetch, _fence, _call_address))
load_shorts, total_of, square_root, lesser = map(intrinsic, (_load_shorts, _total_of, _square_root, _lesser))


def _define_operator(python_operator: Callable[..., object], instruction: str) -> None:
    @infer_global(python_operator)
    class Template(AbstractTemplate):
        def generic(self, operands: tuple[types.Type, ...], keywords: object) -> Signature | None:
            return operands[0](*operands) if isinstance(operands[0], Vector) and len(set(operands)) == 1 else None

    lower_builtin(python_operator, Vector, Vector)(
        lambda _, builder, __, values: getattr(builder, instruction)(*values)
    )


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
