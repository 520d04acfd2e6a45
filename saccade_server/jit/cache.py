"""Keeps compiled kernels on disk, in place of numba's cache.

numba's cache notices changes only in the kernel's own file, does not detect damage, and ignores read-only
folders. Here each entry is one file with a checksum. There is no index, so processes can write concurrently.
"""

import hashlib
import logging
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from saccade_server import __version__
from saccade_server.errors import OutputError
from saccade_server.files.atomic import atomic_write
from saccade_server.jit.fingerprint import digest, fingerprint
from saccade_server.jit.folders import copies, folders, remove_stale

_VERSIONS = (__version__, numba.__version__, llvmlite.__version__, np.__version__, sys.version_info[:2])
_SWITCHES = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_CHECKSUM_BYTES = 32

log = logging.getLogger(__name__)


class KernelCache(NullCache):
    """One kernel's entries. numba's dispatcher calls `load_overload` and `save_overload`."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        function = dispatcher.py_func
        self._kernel = f"{function.__module__}.{function.__name__}"
        parents = Path(function.__code__.co_filename).absolute().parents
        self._home = parents[min(max(function.__module__.count(".") - 1, 0), len(parents) - 1)]

    @property
    def cache_path(self) -> Path | None:
        return folders(self._home)[1]

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self.entry_name(signature)
        for path in copies(name, folders(self._home)[0]):
            if payload := _read(path):
                try:
                    compiled = CompileResult._rebuild(context, *pickle.loads(payload))
                except Exception as error:  # for example, an argument's class has moved to another module
                    log.debug("cannot load %s: %r", path, error)
                    continue
                if path.parent not in folders(self._home)[0]:
                    self._write(name, payload)
                return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # those are addresses, valid only in this process
            self._write(self.entry_name(signature), serialize.dumps(compiled._reduce()))

    def holds(self, signature: Any) -> bool:
        return any(map(_read, copies(self.entry_name(signature), folders(self._home)[0])))

    @cached_property
    def _code(self) -> str:
        # Computed lazily, because a kernel may refer to names that are defined after it.
        return digest([*_VERSIONS, fingerprint(self._dispatcher)])

    def entry_name(self, signature: Any) -> str:
        arguments, _ = sigutils.normalize_signature(signature)
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        switches = [getattr(config, switch) for switch in _SWITCHES]
        return f"{self._kernel}-{self._code}-{digest([*_type_parts(arguments), processor, switches])}.kernel"

    def _write(self, name: str, payload: bytes) -> None:
        if folder := self.cache_path:
            with suppress(OutputError):  # on a full disk, the next start simply compiles again
                with atomic_write(folder / name) as part:
                    part.write_bytes(_checksum(name, payload) + payload)
                remove_stale(folder / name, self._home)


def _type_parts(types: Any) -> Iterator[object]:
    """Describe numba types, adding a named tuple's fields: their order is compiled in but not in its name."""
    for kind in types:
        yield from (kind, getattr(kind, "fields", ""))
        if isinstance(kind, numba.types.BaseTuple):
            yield from _type_parts(kind)


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()


def _read(path: Path) -> bytes | None:
    """The payload, or None if its checksum fails. Damaged machine code would crash or compute wrongly."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    payload = content[_CHECKSUM_BYTES:]
    return payload if content[:_CHECKSUM_BYTES] == _checksum(path.name, payload) else None
