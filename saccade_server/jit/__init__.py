"""Compiling with numba.

Read `decorator`, then `cache` with its `fingerprint` and `folders`. Told of `misses`, a `pool` fills that
cache on all cores: each `worker` learns from a `dry_run` which kernels are missing, claims some on the
`board`, and compiles them with `shortcuts`. `simd`, `lanes` and `arrays` have operations that kernels use.
"""

from saccade_server.jit.decorator import kernel
from saccade_server.jit.misses import Missing, on_miss
from saccade_server.jit.pool import COMPILING, CompilerPool, WarmUp

__all__ = ["COMPILING", "CompilerPool", "Missing", "WarmUp", "kernel", "on_miss"]
