"""Machine operations that numba has no words for, in portable LLVM IR. None checks its index."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

WORD = 8  # bytes
LANES = 32


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, of: Any = None) -> Any:
    address = builder.gep(context.make_array(array_type)(context, builder, array).data, [index])
    return builder.bitcast(address, of.as_pointer()) if of else address


@intrinsic
def word_at(_typing: Any, pixels: Any, index: Any) -> Any:
    """WORD bytes from any offset, in one load."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(
            _address(context, builder, pixels, values[0], values[1], ir.IntType(8 * WORD)), align=1
        )

    return types.uint64(pixels, index), emit


@intrinsic
def prefetch(_typing: Any, pixels: Any, index: Any) -> Any:
    """Ask for a byte to be brought into the cache. Any index is harmless."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        address, flag = _address(context, builder, pixels, *values), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(0), flag(1)])  # to read, just once, as data

    return types.void(pixels, index), emit


@intrinsic
def running_sum(_typing: Any, values: Any, start: Any, sums: Any, above: Any, below: Any, carry: Any) -> Any:
    """For LANES uint8 `values` from `start`: sums[below:] = sums[above:] + carry + cumsum(values), in uint16.

    Returns the next carry. No compiler vectorises a running sum, but doubling blocks do it in five steps.
    """

    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        lanes, order = ir.VectorType(ir.IntType(16), LANES), ir.VectorType(ir.IntType(32), LANES)
        source = _address(context, builder, values, given[0], given[1], ir.VectorType(ir.IntType(8), LANES))
        total, zeros, first = (
            builder.zext(builder.load(source, align=1), lanes),
            lanes(None),
            ir.IntType(32)(0),
        )
        for step in range(LANES.bit_length() - 1):
            # The upper half of each block of lanes adds the lower half's total; lane LANES is a zero.
            earlier = [(lane >> step << step) - 1 if lane >> step & 1 else LANES for lane in range(LANES)]
            total = builder.add(total, builder.shuffle_vector(total, zeros, order(earlier)))
        carried = builder.shuffle_vector(builder.insert_element(zeros, given[5], first), zeros, order(None))
        upper = builder.load(_address(context, builder, sums, given[2], given[3], lanes), align=2)
        lower = _address(context, builder, sums, given[2], given[4], lanes)
        builder.store(builder.add(builder.add(upper, carried), total), lower, align=2)
        return builder.add(given[5], builder.extract_element(total, ir.IntType(32)(LANES - 1)))

    return types.uint16(values, start, sums, above, below, types.uint16), emit


@intrinsic
def copy_and_differ(
    _typing: Any, pixels: Any, source: Any, before: Any, there: Any, now: Any, out: Any, here: Any, peaks: Any
) -> Any:
    """For LANES uint8: now[here:] = pixels[source:], out[here:] = |that - before[there:]|, kept in `peaks`.

    Left to itself, the compiler spends longer proving that the arrays do not overlap than on the work.
    """

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        def lanes(array: int, index: Any) -> Any:
            kind = ir.VectorType(ir.IntType(8), LANES)
            return _address(context, builder, signature.args[array], given[array], index, kind)

        def extreme(comparison: str, a: Any, b: Any) -> Any:
            return builder.select(builder.icmp_unsigned(comparison, a, b), a, b)

        value, earlier = builder.load(lanes(0, given[1]), align=1), builder.load(lanes(2, given[3]), align=1)
        change, peak = (
            builder.sub(extreme(">", value, earlier), extreme("<", value, earlier)),
            lanes(7, given[1].type(0)),
        )
        builder.store(value, lanes(4, given[6]), align=1)
        builder.store(change, lanes(5, given[6]), align=1)
        builder.store(extreme(">", builder.load(peak, align=1), change), peak, align=1)

    return types.void(pixels, source, before, there, now, out, here, peaks), emit
