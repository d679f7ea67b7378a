"""Compiles expressions to SIMD machine code. The expression tree becomes LLVM instructions; no source text is made."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Collection, Sequence

import llvmlite.binding as llvm
import symengine as se
from flint import arb, arb_mat
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock

from lieseries.scalars.balls import precision
from lieseries.symbolic.trees import Evaluator, Expr, subexpressions
from lieseries.system.vectors import broadcast, call_intrinsic

_DOUBLE, _INTEGER = ir.DoubleType(), ir.IntType(64)
_TWO_PI_LOW = 2.4492935982947064e-16  # 2π − float(2π)
_ENGINES: list[llvm.ExecutionEngine] = []  # Machine code lives as long as its engine.

# A stage sets each target row to its expression, all at once. These symbols stand for the call's three coefficients.
Stage = Sequence[tuple[int, Expr]]
COEFFICIENTS = se.Symbol(" drift"), se.Symbol(" kick"), se.Symbol(" correction")


@functools.cache
def _wave_polynomials() -> tuple[list[float], list[float]]:
    """Return P and Q with sin x = x + x³ P(x²) and cos x = 1 + x² Q(x²) to about 1e-15 on [−π, π]."""
    with precision(200):
        nodes = [arb.pi() * (arb.pi() * (2 * i + 1) / 40).cos() for i in range(10)]
        powers = arb_mat([[x ** (2 * j) for j in range(10)] for x in nodes])
        solution = powers.solve(arb_mat([[(x.sin() - x) / x**3, (x.cos() - 1) / x**2] for x in nodes]))
        return [float(solution[j, 0]) for j in range(10)], [float(solution[j, 1]) for j in range(10)]


class _Emitter(Evaluator[ir.Value]):
    def __init__(
        self,
        builder: ir.IRBuilder,
        lanes: int,
        values: dict[Expr, ir.Value],
        wrapped: Collection[ir.Value],
        stage: Stage,
    ) -> None:
        super().__init__(values)
        self.builder, self.lanes = builder, lanes
        products = {node for _, expr in stage for node in subexpressions(expr) if node.is_Mul}
        self.uses = Counter(factor for node in products for factor in node.args)
        self.reduced = {value: value for value in wrapped}

    def constant(self, value: float) -> ir.Value:
        return ir.Constant(ir.VectorType(_DOUBLE, self.lanes), [value] * self.lanes)

    def visit(self, expr: Expr, depth: int) -> ir.Value:
        if not expr.free_symbols:
            return self.constant(float(expr))
        if expr.is_Mul:  # Factors that many products share go first, so that LLVM finds their product repeated.
            ordered = sorted(expr.args, key=lambda factor: (-self.uses[factor], str(factor)))
            return self.multiply([self(factor, depth) for factor in ordered])
        return super().visit(expr, depth)

    def add(self, terms: list[ir.Value]) -> ir.Value:
        return functools.reduce(lambda a, b: self.builder.fadd(a, b, flags=["contract"]), terms)

    def multiply(self, factors: list[ir.Value]) -> ir.Value:
        return functools.reduce(lambda a, b: self.builder.fmul(a, b, flags=["contract"]), factors)

    def power(self, base: ir.Value, exponent: Expr) -> ir.Value:
        if int(exponent.q) > 2:
            return self.general_power(base, self.constant(float(exponent)))
        root = base if exponent.is_Integer else call_intrinsic(self.builder, "sqrt", base)
        result = root = root if exponent > 0 else self.builder.fdiv(self.constant(1.0), root)
        for bit in bin(abs(int(exponent.p)))[3:]:
            result = self.multiply([result, result, root] if bit == "1" else [result, result])
        return result

    def wrap(self, angle: ir.Value) -> ir.Value:
        """Return the angle in [−π, π]."""
        if angle not in self.reduced:
            turns = call_intrinsic(self.builder, "rint", self.multiply([angle, self.constant(1 / math.tau)]))
            rough = call_intrinsic(self.builder, "fmuladd", turns, self.constant(-math.tau), angle)
            self.reduced[angle] = call_intrinsic(self.builder, "fmuladd", turns, self.constant(-_TWO_PI_LOW), rough)
        return self.reduced[angle]

    def function(self, name: str, argument: ir.Value) -> ir.Value:
        if name in ("sin", "cos"):
            x = self.wrap(argument)
            square = self.multiply([x, x])
            *lower, total = map(self.constant, [1.0, *_wave_polynomials()[name == "cos"]])
            for coefficient in reversed(lower):
                total = call_intrinsic(self.builder, "fmuladd", total, square, coefficient)
            return total if name == "cos" else self.multiply([total, x])
        module = self.builder.module
        scalar = module.globals.get(name) or ir.Function(module, ir.FunctionType(_DOUBLE, [_DOUBLE]), name)
        for lane in map(ir.IntType(32), range(self.lanes)):
            argument = self.builder.insert_element(
                argument, self.builder.call(scalar, [self.builder.extract_element(argument, lane)]), lane
            )
        return argument


def compile_stages(
    variables: Sequence[Expr], stages: Sequence[Stage], lanes: int, in_place: bool, angles: Collection[int] = ()
) -> int:
    """Return the address of f(state, other, blocks, first), for state[block, variable, lane].

    In place, the stages update the state in turn, `other` holds the coefficients from `first` on, and the rows `angles`
    stay in [−π, π]. Otherwise the one stage writes to `other`.
    """
    module = ir.Module()
    pointer, vector = _DOUBLE.as_pointer(), ir.VectorType(_DOUBLE, lanes)
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [pointer, pointer, _INTEGER, _INTEGER]), "stages")
    state, other, blocks, first = function.args
    entry, body, end = (function.append_basic_block() for _ in range(3))
    builder = ir.IRBuilder(entry)
    values = {
        x: broadcast(builder, builder.load(builder.gep(other, [builder.add(first, _INTEGER(i))])), lanes)
        for i, x in enumerate(COEFFICIENTS)
    }
    builder.branch(body)
    builder.position_at_end(body)
    block = builder.phi(_INTEGER)
    offset = builder.mul(block, _INTEGER(len(variables) * lanes))

    def address(array: ir.Value, row: int) -> ir.Value:
        return builder.bitcast(builder.gep(array, [builder.add(offset, _INTEGER(row * lanes))]), vector.as_pointer())

    values |= {symbol: builder.load(address(state, row), align=8) for row, symbol in enumerate(variables)}
    for stage in stages:
        emitter = _Emitter(builder, lanes, values, [values[variables[row]] for row in angles], stage)
        results = [(row, emitter.wrap(emitter(expr)) if row in angles else emitter(expr)) for row, expr in stage]
        for row, result in results:
            builder.store(result, address(state if in_place else other, row), align=8)
            values[variables[row]] = result
    following = builder.add(block, _INTEGER(1))
    block.add_incoming(_INTEGER(0), entry)
    block.add_incoming(following, body)
    builder.cbranch(builder.icmp_signed("<", following, blocks), body, end)
    ir.IRBuilder(end).ret_void()
    with global_compiler_lock:  # LLVM is not thread-safe, and numba shares it.
        return _machine_code(str(module))


@functools.cache
def _machine_code(assembly: str) -> int:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_default_triple().create_target_machine(
        cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten(), opt=3, jit=True
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(assembly), machine)
    engine.finalize_object()
    _ENGINES.append(engine)
    return int(engine.get_function_address("stages"))
