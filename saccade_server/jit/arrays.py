"""Replacements for `np.empty`, `np.zeros` and `.view` in kernels, which shorten the first start.

numba's versions are written in Python, and each worker takes as long to compile them as two or three kernels.
"""

from typing import Any

from numba.core import cgutils, types
from numba.core.types.containers import BaseTuple
from numba.extending import intrinsic

ALIGNMENT = 32


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], meminfo: Any) -> Any:
    strides = [context.get_constant(types.intp, kind.dtype.bitwidth // 8)]
    for side in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], side))
    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(data, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=meminfo
    )
    return array._getvalue()


def _allocation(shape: Any, dtype: Any, clear: bool) -> Any:
    is_tuple = isinstance(shape, BaseTuple)
    side_types = list(shape) if is_tuple else [shape]
    kind = types.Array(dtype.instance_type, len(side_types), "C")

    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        values = cgutils.unpack_tuple(builder, given[0]) if is_tuple else [given[0]]
        sides = [context.cast(builder, *side, types.intp) for side in zip(values, side_types, strict=True)]
        size = context.get_constant(types.intp, kind.dtype.bitwidth // 8)
        for side in sides:
            size = builder.mul(size, side)
        meminfo = context.nrt.meminfo_alloc_aligned(builder, size, ALIGNMENT)
        data = context.nrt.meminfo_data(builder, meminfo)
        if clear:
            cgutils.memset(builder, data, size, 0)
        return _array(context, builder, kind, data, sides, meminfo)

    return kind(shape, dtype), emit


@intrinsic
def empty(_typing: Any, shape: Any, dtype: Any) -> Any:
    """`dtype` is a scalar type, such as `np.float32`. No side may be negative."""
    return _allocation(shape, dtype, clear=False)


@intrinsic
def zeros(_typing: Any, shape: Any, dtype: Any) -> Any:
    return _allocation(shape, dtype, clear=True)


@intrinsic
def reinterpret(_typing: Any, array: Any, dtype: Any) -> Any:
    """View a contiguous array as another type. Each row must hold a whole number of the new elements."""
    if array.layout != "C":
        return None
    kind = array.copy(dtype=dtype.instance_type)

    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        source = context.make_array(array)(context, builder, given[0])
        *rows, last = cgutils.unpack_tuple(builder, source.shape)
        row_bytes = builder.mul(last, last.type(array.dtype.bitwidth // 8))
        shape = [*rows, builder.udiv(row_bytes, last.type(kind.dtype.bitwidth // 8))]
        context.nrt.incref(builder, array, given[0])
        return _array(context, builder, kind, source.data, shape, source.meminfo)

    return kind(array, dtype), emit
