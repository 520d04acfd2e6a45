"""Intrinsics for byte operations that numba cannot express, in portable LLVM IR; and aligned buffers.

No index is checked.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

WORD = 8  # bytes
CACHE_LINE = 64
LANES = 32
_INT32 = ir.IntType(32)
_BYTES, _SHORTS, _ORDER = (ir.VectorType(ir.IntType(bits), LANES) for bits in (8, 16, 32))


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """`np.zeros` that starts on a cache line. NumPy's may not, and then each wide vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def element_pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any, to: Any) -> Any:
    """The address of an element at a flat index, as a pointer to the LLVM type `to`."""
    address = builder.gep(context.make_array(array_type)(context, builder, array).data, [index])
    return builder.bitcast(address, to.as_pointer())


@intrinsic
def prefetch(_typing: Any, pixels: Any, index: Any) -> Any:
    """Ask for a byte to be brought into the cache. Any index is harmless."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        address = element_pointer(context, builder, pixels, values[0], values[1], ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT32(0), _INT32(0), _INT32(1)])  # to read, just once, as data

    return types.void(pixels, index), emit


@intrinsic
def running_sum(_typing: Any, values: Any, start: Any, sums: Any, above: Any, below: Any, carry: Any) -> Any:
    """For LANES uint8 `values` from `start`: sums[below:] = sums[above:] + carry + cumsum(values), in uint16.

    Returns the next carry. Compilers do not vectorise a prefix sum; this is a parallel scan in five steps.
    """

    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        source = element_pointer(context, builder, values, given[0], given[1], _BYTES)
        total = builder.zext(builder.load(source, align=1), _SHORTS)
        zeros = _SHORTS(None)
        for step in range(LANES.bit_length() - 1):
            # The upper half of each block of lanes adds the lower half's total; lane LANES is a zero.
            earlier = [(lane >> step << step) - 1 if lane >> step & 1 else LANES for lane in range(LANES)]
            total = builder.add(total, builder.shuffle_vector(total, zeros, _ORDER(earlier)))
        carried = builder.insert_element(zeros, given[5], _INT32(0))
        carried = builder.shuffle_vector(carried, zeros, _ORDER(None))
        upper = builder.load(element_pointer(context, builder, sums, given[2], given[3], _SHORTS), align=2)
        lower = element_pointer(context, builder, sums, given[2], given[4], _SHORTS)
        builder.store(builder.add(builder.add(upper, carried), total), lower, align=2)
        return builder.add(given[5], builder.extract_element(total, _INT32(LANES - 1)))

    return types.uint16(values, start, sums, above, below, types.uint16), emit


@intrinsic
def copy_and_differ(
    _typing: Any, pixels: Any, source: Any, before: Any, there: Any, now: Any, out: Any, here: Any, peaks: Any
) -> Any:
    """For LANES uint8: now[here:] = pixels[source:], and out[here:] = |pixels[source:] - before[there:]|.

    `peaks` keeps each lane's largest difference. A plain loop would spend most of its time on alias checks.
    """

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        def lanes(array: int, index: Any) -> Any:
            return element_pointer(context, builder, signature.args[array], given[array], index, _BYTES)

        def extreme(comparison: str, a: Any, b: Any) -> Any:
            return builder.select(builder.icmp_unsigned(comparison, a, b), a, b)

        value = builder.load(lanes(0, given[1]), align=1)
        earlier = builder.load(lanes(2, given[3]), align=1)
        change = builder.sub(extreme(">", value, earlier), extreme("<", value, earlier))
        peak = lanes(7, given[1].type(0))
        builder.store(value, lanes(4, given[6]), align=1)
        builder.store(change, lanes(5, given[6]), align=1)
        builder.store(extreme(">", builder.load(peak, align=1), change), peak, align=1)

    return types.void(pixels, source, before, there, now, out, here, peaks), emit
