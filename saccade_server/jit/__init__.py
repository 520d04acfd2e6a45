"""Compiling with numba.

Read `decorator`, then `cache` with its `fingerprint` and `folders`. `simd` has the machine operations that
some kernels use.
"""

from saccade_server.jit.decorator import kernel

__all__ = ["kernel"]
