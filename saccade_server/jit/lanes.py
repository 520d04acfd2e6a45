"""Sixteen float32 numbers that a kernel treats as one, in portable LLVM IR.

Arithmetic, `abs`, `math.sqrt`, `min` and `max` work lane by lane, and a plain number stands for itself in
every lane. `>` and `<` give ones and zeros. Kernels written so need no vectoriser, which is slow and gives up
on short loops. Nothing here checks its index.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
_FLOATS, _INTEGERS, _BYTES = (
    ir.VectorType(of, WIDTH) for of in (ir.FloatType(), ir.IntType(32), ir.IntType(8))
)
_FOUR, _FIRST = ir.VectorType(ir.FloatType(), 4), ir.IntType(32)(0)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(None), number, _FIRST)
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    address = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(address, {types.uint8: _BYTES, types.float32: _FLOATS}[kind.dtype].as_pointer())


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _define(functions: tuple[Any, ...], emit: Callable[[Any, Any, Any], Any]) -> None:
    def typer(_context: Any) -> Any:
        return lambda a, b: _LANES if _LANES in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_spread(context, builder, *pair) for pair in zip(values, signature.args, strict=True))
        return emit(builder, a, b)

    for function in functions:
        type_callable(function)(typer)
        for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(function, *kinds)(lower)


_define((operator.add, operator.iadd), lambda builder, a, b: builder.fadd(a, b))
_define((operator.sub, operator.isub), lambda builder, a, b: builder.fsub(a, b))
_define((operator.mul, operator.imul), lambda builder, a, b: builder.fmul(a, b))
_define((operator.truediv,), lambda builder, a, b: builder.fdiv(a, b))
_define((operator.gt,), lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), _FLOATS))
_define((operator.lt,), lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), _FLOATS))
_define((min,), lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define((max,), _larger)


def _define_unary(function: Any, name: str) -> None:
    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{WIDTH}f32"), values
        )

    type_callable(function)(lambda _context: lambda a: _LANES if a == _LANES else None)
    lower_builtin(function, _Lanes)(lower)


_define_unary(abs, "llvm.fabs")
_define_unary(math.sqrt, "llvm.sqrt")


@intrinsic
def spread(_typing: Any, number: Any) -> Any:
    """One number in every lane."""
    return _LANES(number), lambda context, builder, _, values: _spread(context, builder, values[0], number)


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    """WIDTH elements of a contiguous uint8 or float32 array, from a flat index."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        loaded = builder.load(_pointer(context, builder, array, *values), align=1)
        return builder.uitofp(loaded, _FLOATS) if array.dtype == types.uint8 else loaded

    return _LANES(array, types.intp), emit


@intrinsic
def store(_typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """The reverse of `load`. Into bytes it rounds down, and the lanes must lie in 0..255."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        value = values[2]
        if array.dtype == types.uint8:
            value = builder.trunc(builder.fptosi(value, _INTEGERS), _BYTES)
        builder.store(value, _pointer(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, lanes), emit


def _fold(builder: Any, value: Any, halves: tuple[int, ...], combine: Callable[[Any, Any], Any]) -> Any:
    for half in halves:
        partner = _INTEGERS([lane ^ half for lane in range(WIDTH)])
        value = combine(value, builder.shuffle_vector(value, value, partner))
    return value


@intrinsic
def total(_typing: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_element(_fold(builder, values[0], (8, 4, 2, 1), builder.fadd), _FIRST)

    return types.float32(lanes), emit


@intrinsic
def largest(_typing: Any, lanes: Any) -> Any:
    """The largest of the lanes."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_element(
            _fold(builder, values[0], (8, 4, 2, 1), partial(_larger, builder)), _FIRST
        )

    return types.float32(lanes), emit


@intrinsic
def store_fours(_typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """The sum of each four lanes, into four elements of a float32 array."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        sums = _fold(builder, values[2], (2, 1), builder.fadd)
        fours = builder.shuffle_vector(sums, sums, ir.VectorType(ir.IntType(32), 4)([0, 4, 8, 12]))
        pointer = _pointer(context, builder, array, *values[:2])
        builder.store(fours, builder.bitcast(pointer, _FOUR.as_pointer()), align=1)

    return types.void(array, types.intp, lanes), emit


@intrinsic
def load_fours(_typing: Any, array: Any, index: Any) -> Any:
    """Four elements of a float32 array, each in four lanes."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(_pointer(context, builder, array, *values), _FOUR.as_pointer())
        four = builder.load(pointer, align=1)
        return builder.shuffle_vector(four, four, _INTEGERS([lane // 4 for lane in range(WIDTH)]))

    return _LANES(array, types.intp), emit


@intrinsic
def counting(_typing: Any) -> Any:
    """0, 1, 2 and so on."""
    return _LANES(), lambda *_: _FLOATS([float(lane) for lane in range(WIDTH)])
