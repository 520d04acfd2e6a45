"""A digest of everything that numba would compile into a kernel.

numba freezes the globals that a kernel reads and links in the kernels that it calls, from any file. So the
digest follows those references through the loaded bytecode. Moving a kernel or editing its neighbours leaves
the digest unchanged, and so does replacing a kernel's file under a running process.
"""

import dis
import hashlib
import linecache
import sys
from collections.abc import Callable, Iterable, Iterator
from enum import EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Code in these is not followed, because their versions are part of the cache key.
_LIBRARIES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}


def digest(parts: Iterable[object]) -> str:
    return hashlib.sha256("\0".join(map(str, parts)).encode(errors="backslashreplace")).hexdigest()[:16]


def fingerprint(function: Callable[..., Any]) -> str:
    return digest(_describe(function, set()))


def _describe(value: Any, seen: set[Any]) -> Iterator[object]:
    yield type(value).__name__
    if isinstance(value, np.ndarray):
        yield from (value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).hexdigest())
    elif isinstance(value, tuple | list):
        yield from (len(value), getattr(value, "_fields", ""))
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, dict):
        yield from _describe(list(value.items()), seen)
    elif isinstance(value, set | frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames)
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, EnumMeta):
        yield dict(value.__members__)
    elif hasattr(value, "py_func"):  # another kernel
        yield from _describe((value.py_func, value.targetoptions, value.locals), seen)
    elif hasattr(value, "_defn"):  # an intrinsic
        if value._defn not in seen:  # hash its whole file, which may also register operators with numba
            yield from _source_of(value._defn)
        yield from _describe(value._defn, seen)
    elif isinstance(value, FunctionType) and not _is_library(value.__module__):
        yield from _describe_function(value, seen)
    elif hasattr(value, "__qualname__"):
        yield from (getattr(value, "__module__", ""), value.__qualname__)
        yield from (getattr(value, "_fields", ""), getattr(value, "_field_defaults", ""))
    else:
        yield repr(value)


def _describe_function(function: FunctionType, seen: set[Any]) -> Iterator[object]:
    yield function.__qualname__
    if function in seen:
        return
    seen.add(function)
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    read = list(_globals_read(function.__code__, function.__globals__))
    yield from _describe((function.__code__, function.__defaults__, cells, read), seen)
    for value in read:
        # Hash the whole file: an `@overload` has its body in another function, which the kernel never names.
        if isinstance(value, FunctionType) and not _is_library(value.__module__):
            yield from _source_of(value)


def _source_of(function: FunctionType) -> list[str]:
    return linecache.getlines(function.__code__.co_filename, function.__globals__)


def _globals_read(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """The value of each `name`, and of each `module.name`, that the code reads."""
    value = None
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            yield (value := namespace.get(step.argval))
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType | type):
            yield (value := getattr(value, step.argval, None))
        elif step.opname != "EXTENDED_ARG":
            value = None
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_read(constant, namespace)


def _is_library(module: str | None) -> bool:
    return (module or "builtins").partition(".")[0] in _LIBRARIES
