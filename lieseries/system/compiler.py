"""From a kernel's source to object code, by numba.

Left to itself, numba optimizes each function and turns it into machine code, and then does both again in each caller.
Here a function stays LLVM code until Python calls it, which about halves the wait of a first run.
"""

from __future__ import annotations

import gc
import re
from collections.abc import Callable

import numba
from llvmlite import binding
from numba.core import codegen, compiler, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from lieseries.system import vectors  # noqa: F401  # It defines the operators of vectors.
from lieseries.system.machine_code import MachineCode


class _Unplaced:
    """Stands for the code generator where numba would write to machine code that does not exist."""

    def set_env(self, name: str, environment: object) -> None:
        pass


class _Library(codegen.JITCodeLibrary):
    """Holds the LLVM code of a function and of all that it calls."""

    codegen = _Unplaced()

    def _optimize_functions(self, module: binding.ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Pipeline(compiler.Compiler):
    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)
        self.state.library = _Library(self.state.targetctx.codegen(), "kernel")


def dispatcher(function: Callable[..., object], inline: bool) -> Dispatcher:
    """Return `function` for other compiled code to call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return numba.njit(pipeline_class=_Pipeline, forceinline=inline, **options)(function)


def type_of(function: object) -> types.Type:
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(function)


def start_runtime() -> None:
    """Let numba define all the symbols that its code may need."""
    with global_compiler_lock:
        cpu_target.target_context.refresh()


def machine_code_of(function: Dispatcher, arguments: tuple[object, ...]) -> MachineCode:
    """Return the code that Python calls with such arguments."""
    collects = gc.isenabled()
    gc.disable()  # The compiler makes millions of objects, and frees few.
    try:
        with global_compiler_lock:
            signature = tuple(map(function.typeof_pyval, arguments))
            function.compile(signature)
            return _with_entry(function.overloads[signature])
    finally:
        if collects:
            gc.enable()


def _with_entry(result: compiler.CompileResult) -> MachineCode:
    context, description = result.target_context, result.fndesc
    library = _Library(context.codegen(), "entry")
    library.add_linking_library(result.library)
    library.add_linking_library(rtsys.library)
    with context.push_code_library(library):
        context.create_cpython_wrapper(library, description, result.environment, result.call_helper, release_gil=True)
    library.finalize()
    module, machine = library._final_module, context.codegen()._tm
    entry, environment = description.llvm_cpython_wrapper_name, context.get_env_name(description)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name not in (entry, environment):
            value.linkage = "internal"
    _optimize(module, machine)
    image = machine.emit_object(module)
    values = [value for value in (*module.functions, *module.global_variables) if not value.name.startswith("llvm.")]
    declared = {value.name for value in values if value.is_declaration}
    if not all(map(binding.address_of_symbol, declared)) or any("numba.dynamic" in value.name for value in values):
        raise RuntimeError(f"numba {numba.__version__} made code for {description.qualname} that cannot stand alone")
    # The code generator adds calls of its own, such as that of cos. Any word of the file that is a symbol may be one.
    words = {word.decode() for word in re.findall(rb"[A-Za-z_]\w+(?=\0)", image)}
    words |= {word[1:] for word in words if word[0] == "_"} | declared
    needs = sorted(filter(binding.address_of_symbol, words))
    return MachineCode(image, entry, environment, list(result.environment.consts), needs)


def _optimize(module: binding.ModuleRef, machine: binding.TargetMachine) -> None:
    options = binding.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization, options.slp_vectorization = True, False
    # Short loops of a known length are unrolled first. The others are not: most are short too, and only get slower.
    builder = binding.create_pass_builder(machine, options)
    inliner = binding.create_new_module_pass_manager()
    inliner.add_always_inliner_pass()
    inliner.run(module, builder)
    for function in module.functions:
        if not function.is_declaration and not function.name.startswith("_ZN7cpython"):
            builder = binding.create_pass_builder(machine, options)
            passes = builder.getFunctionPassManager()
            passes.add_refprune_pass()
            passes.run(function, builder)
    options.loop_unrolling = False
    builder = binding.create_pass_builder(machine, options)
    passes = builder.getModulePassManager()
    passes.add_refprune_pass()
    passes.run(module, builder)
