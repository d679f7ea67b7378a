"""Kernels: functions that numba compiles on first use, and what they may call.

Nothing here imports numba, which takes longer to load than a small problem takes to solve. Only a kernel that is not in
the cache brings it in.
"""

from __future__ import annotations

import functools
import operator
import sys
import threading
from collections.abc import Callable, Hashable
from itertools import compress
from types import ModuleType
from typing import Any

import numpy as np

from lieseries.system import first_run, kernel_cache, machine_code

Simd = Any  # a vector inside a kernel: it exists only for numba, as `vectors.Vector`
_LOCK = threading.RLock()
_NUMBERS = frozenset({bool, int, float, np.bool_, np.int64, np.float64})
_ARRAY_KIND = operator.attrgetter("dtype", "ndim", "flags.num")


class Deferred:
    """Stands in a kernel's globals for the numba function that `make` returns."""

    def __init__(self, make: Callable[[], object]) -> None:
        self._make = make

    @functools.cached_property
    def function(self) -> object:
        return self._make()

    @property
    def _numba_type_(self) -> object:
        return _compiler().type_of(self.function)

    def __call__(self, *arguments: object) -> Any:
        raise TypeError("only a kernel can call this function")


class Kernel(Deferred):
    """A function that Python calls, without the GIL, and that other kernels may call too."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(lambda: _compiler().dispatcher(function, inline=False))
        self._module, self._name = function.__module__, function.__name__
        self._digest = kernel_cache.source_digest(self._module)  # Read now: an upgrade may replace the files.
        self._by_kinds: dict[Hashable, Callable[..., object]] = {}
        self._by_signature: dict[str, Callable[..., object]] = {}
        self.compilations = 0

    def __call__(self, *arguments: object) -> Any:
        # Machine code checks nothing, so each kind of argument has code of its own.
        kinds = _kinds(arguments)
        return (self._by_kinds.get(kinds) or self._find(kinds, arguments))(*arguments)

    def _find(self, kinds: Hashable, arguments: tuple[object, ...]) -> Callable[..., object]:
        signature = _signature(arguments)
        with _LOCK:
            if signature not in self._by_signature:
                entry = kernel_cache.Entry(f"{self._module}.{self._name}", self._digest, signature)
                if (code := entry.read()) is None:
                    first_run.begin()
                    code = _compiler().machine_code_of(self.function, arguments)
                    self.compilations += 1
                    entry.write(code)
                if not machine_code.can_link(code):
                    _compiler().start_runtime()
                self._by_signature[signature] = machine_code.link(code, sys.modules[__name__], self._name)
            return self._by_kinds.setdefault(kinds, self._by_signature[signature])


def _kinds(values: tuple[object, ...]) -> Hashable:
    """Return a key that is quick to make, and differs wherever `_signature` does."""
    types = tuple(map(type, values))
    arrays, others = _marks(types)
    key = types, *map(_ARRAY_KIND, compress(values, arrays))
    return (key, *map(_kind, compress(values, others))) if others else key


@functools.cache
def _marks(types: tuple[type, ...]) -> tuple[list[bool], list[bool]]:
    """Return which values are arrays; and which are neither those nor numbers, or nothing if none is."""
    others = [kind is not np.ndarray and kind not in _NUMBERS for kind in types]
    return [kind is np.ndarray for kind in types], others * any(others)


def _kind(value: object) -> Hashable:
    return _kinds(value) if isinstance(value, tuple) else _signature(value)


def _signature(value: object) -> str:
    """Return a name for the type that numba gives to a value."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return f"{value.dtype.str}[{value.ndim}{layout}{'' if flags.writeable else ' read-only'}]"
    if isinstance(value, tuple):
        return f"{type(value).__module__}.{type(value).__name__}({', '.join(map(_signature, value))})"
    if isinstance(value, bool | int | float | complex | np.generic):
        return np.dtype(type(value)).str
    raise TypeError(f"a kernel takes numbers, arrays and tuples of them, not {type(value).__name__}")


def _compiler() -> ModuleType:
    from lieseries.system import compiler

    return compiler


def _vectors() -> ModuleType:
    from lieseries.system import vectors

    return vectors


def kernel(function: Callable[..., object]) -> Kernel:
    """Compile `function` on first use, and cache it on disk if any folder is writable."""
    return Kernel(function)


def inlined(function: Callable[..., object]) -> Deferred:
    """Compile a helper that only kernels call."""
    return Deferred(lambda: _compiler().dispatcher(function, inline=True))


def has_wide_registers() -> bool:
    """Return whether a register holds eight doubles. The cache is keyed on the kind of processor."""
    return "+avx512f" in kernel_cache.host_features().split(",")


def vectors_of(lanes: int) -> tuple[Deferred, Deferred]:
    """Return (load, splat): load(array, i) reads `lanes` doubles from flat index i, and splat(x) repeats x."""
    return Deferred(lambda: _vectors().load(lanes)), Deferred(lambda: _vectors().splat(lanes))


def shuffled(order: list[int]) -> Deferred:
    """Return the function whose result has these lanes of a vector."""
    return Deferred(lambda: _vectors().shuffled(order))


store = Deferred(lambda: _vectors().store)  # store(array, i, vector) writes from flat index i
fma = Deferred(lambda: _vectors().fma)  # fma(a, b, c) = a b + c
lane = Deferred(lambda: _vectors().lane)  # lane(vector, i) is one double
prefetch = Deferred(lambda: _vectors().prefetch)  # prefetch(array, i) is a hint, and i may be out of range
load_shorts = Deferred(lambda: _vectors().load_shorts)  # load_shorts(array, i) reads 16 of int16, as doubles
total_of = Deferred(lambda: _vectors().total_of)  # the sum of the lanes
absolute = Deferred(lambda: _vectors().absolute)
square_root = Deferred(lambda: _vectors().square_root)
lesser = Deferred(lambda: _vectors().lesser)  # lesser(a, b), lane by lane
reverse = Deferred(lambda: _vectors().reverse)
pack4 = Deferred(lambda: _vectors().pack4)
fence = Deferred(lambda: _vectors().fence)  # lets other threads see what was stored past the caches
call_address = Deferred(lambda: _vectors().call_address)  # calls void f(double*, double*, long, long)
