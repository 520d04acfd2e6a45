"""Compiles kernels with numba, and caches them on disk.

Read `decorator`, then `cache` with its `fingerprint` and `folders`. After a cache miss, `pool` starts a
`worker` on each core to fill the cache. `simd`, `lanes` and `arrays` hold operations for use inside kernels.
"""

from saccade_server.jit.decorator import Missing, kernel, on_miss
from saccade_server.jit.pool import COMPILING, CompilerPool, WarmUp

__all__ = ["COMPILING", "CompilerPool", "Missing", "WarmUp", "kernel", "on_miss"]
