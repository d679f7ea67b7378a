"""Links a kernel's object code into this process. That takes LLVM and three small C modules of numba, but not numba."""

from __future__ import annotations

import builtins
import ctypes
import functools
import importlib.machinery
import importlib.util
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from llvmlite import binding

_ALIVE: list[object] = []  # Machine code lives as long as its engine, and holds plain pointers to the rest.


class MachineCode(NamedTuple):
    image: bytes  # an object file
    entry: str  # a function with Python's calling convention
    environment: str  # a pointer that it needs to `constants`
    constants: list[object]
    needs: list[str]  # symbols from outside


def numba_folder() -> Path:
    spec = importlib.util.find_spec("numba")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'numba'", name="numba")
    return Path(spec.origin).parent


@functools.cache
def _extension(name: str) -> ModuleType:
    """Return a C module of numba without running the package. A later import of numba gets the same one."""
    if name not in sys.modules:
        spec = importlib.machinery.PathFinder.find_spec(name, [str(numba_folder().joinpath(*name.split(".")[1:-1]))])
        if spec is None:
            return importlib.import_module(name)
        module = importlib.util.module_from_spec(spec)
        sys.modules.pop(name, None)  # Or else that import would not enter it in its package.
        return module
    return sys.modules[name]


@functools.cache
def _constant(address: int, size: int, _digest: int) -> object:
    """Return an object that a kernel holds as bytes: the class of its arrays, or an exception."""
    return pickle.loads(ctypes.string_at(address, size))


@functools.cache
def _define_symbols() -> None:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    runtime = _extension("numba.core.runtime._nrt_python")
    runtime.memsys_use_cpython_allocator()
    helpers = _extension("numba._helperlib").c_helpers | _extension("numba._dynfunc").c_helpers
    unpickle = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(_constant)
    _ALIVE.append(unpickle)
    symbols = {f"numba_{name}": address for name, address in helpers.items()}
    symbols |= {name if name[0] == "_" else f"NRT_{name}": address for name, address in runtime.c_helpers.items()}
    symbols |= {f"PyExc_{name}": id(kind) for name, kind in vars(builtins).items() if name.endswith("Error")}
    symbols |= {"_Py_NoneStruct": id(None), "numba_unpickle": ctypes.cast(unpickle, ctypes.c_void_p).value}
    _engine()  # It opens the libraries of the process to the search.
    for name, address in symbols.items():
        # The process has a PyExc_ of its own, which is a pointer to the class, where numba's code wants the class.
        if name.startswith("PyExc_") or not binding.address_of_symbol(name):
            binding.add_symbol(name, address)


def _engine() -> binding.ExecutionEngine:
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    return binding.create_mcjit_compiler(binding.parse_assembly(""), machine)


def can_link(code: MachineCode) -> bool:
    """Return whether all that the code needs is there. If not, it would crash."""
    _define_symbols()
    return all(map(binding.address_of_symbol, code.needs))


def link(code: MachineCode, module: ModuleType, name: str) -> Callable[..., object]:
    """Return the code as a function. Each has an engine of its own, so that no two can confuse their names."""
    engine, functions = _engine(), _extension("numba._dynfunc")
    engine.add_object_file(binding.ObjectFileRef.from_data(code.image))
    engine.finalize_object()
    environment = functions.Environment(vars(module))
    environment.consts[:] = code.constants
    ctypes.c_void_p.from_address(engine.get_global_value_address(code.environment)).value = id(environment)
    _ALIVE.append((engine, environment, code))
    address = engine.get_function_address(code.entry)
    function: Callable[..., object] = functions.make_function(module, name, "", address, environment, None)
    return function
