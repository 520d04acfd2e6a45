"""Compiling with numba.

Read `decorator`, then `cache` with its `fingerprint` and `folders`. `pool` fills that cache on all cores:
each `worker` learns from a `dry_run` which kernels are missing, and takes `shortcuts`. `simd`, `lanes` and
`arrays` have the operations that some kernels use.
"""

from saccade_server.jit.cache import on_miss
from saccade_server.jit.decorator import kernel
from saccade_server.jit.pool import COMPILING, CompilerPool, WarmUp

__all__ = ["COMPILING", "CompilerPool", "WarmUp", "kernel", "on_miss"]
