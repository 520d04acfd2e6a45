"""Compiling with numba.

Read `decorator`, then `simd`, the machine operations that some kernels use.
"""

from saccade_server.jit.decorator import kernel

__all__ = ["kernel"]
