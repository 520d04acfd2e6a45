"""Keeps a long run small and flat. For Linux with glibc; elsewhere these do nothing."""

import ctypes
import mmap
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

# A read-only part of LLVM, and how much of it differs from the file.
_COMPILER_PAGES = re.compile(
    rb"^([0-9a-f]+)-([0-9a-f]+) r-.p .*/libllvmlite\.so\n(?:.*\n)*?Anonymous: +([0-9]+)", re.MULTILINE
)
_M_ARENA_MAX = -8


def limit_malloc_arenas() -> None:
    """Call before threads start. Else each new one may get a heap of its own, and keep freed frames in it."""
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)


def release_compiler() -> None:
    """Unmap LLVM's code, about 80 MB. It is read from its file again if another kernel is ever loaded."""
    if sys.platform != "linux":
        return
    with suppress(OSError, AttributeError):  # no /proc, or not glibc
        libc = ctypes.CDLL(None)
        for start, end, changed_kb in _COMPILER_PAGES.findall(Path("/proc/self/smaps").read_bytes()):
            if changed_kb == b"0":  # relocated pages would lose their relocations
                first, size = int(start, 16), int(end, 16) - int(start, 16)
                libc.madvise(ctypes.c_void_p(first), ctypes.c_size_t(size), mmap.MADV_DONTNEED)
        libc.malloc_trim(0)
