"""A SIMD vector of sixteen float32 lanes for use in kernels, in portable LLVM IR.

Arithmetic, `abs`, `math.sqrt`, `min` and `max` work lane by lane, and a scalar is broadcast. `>` and `<` give
ones and zeros. This avoids LLVM's auto-vectoriser, which is slow to compile and gives up on short loops.
The tests on bytes, such as `any_nonzero`, span as many lanes. No index is bounds-checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from saccade_server.jit.simd import element_pointer

WIDTH = 16
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_BYTES = ir.VectorType(ir.IntType(8), WIDTH)
_FOUR = ir.VectorType(ir.FloatType(), 4)
_INDICES = _FLOATS([float(lane) for lane in range(WIDTH)])
_FIRST = ir.IntType(32)(0)
_VECTOR_OF = {types.uint8: _BYTES, types.float32: _FLOATS}
_Operation = Callable[[Any, Any, Any], Any]  # emits `a op b`, given an IR builder, a and b


class _Lanes(types.Type):
    """The vector's numba type."""


_LANES = _Lanes(name="Lanes")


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


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _define(functions: tuple[Any, ...], emit: _Operation) -> None:
    def typer(_context: Any) -> Any:
        return lambda a, b: _LANES if _LANES in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_spread(context, builder, *pair) for pair in zip(values, signature.args, strict=True))
        return emit(builder, a, b)

    for function in functions:
        type_callable(function)(typer)
        for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(function, *kinds)(lower)


_define((operator.add, operator.iadd), ir.IRBuilder.fadd)
_define((operator.sub, operator.isub), ir.IRBuilder.fsub)
_define((operator.mul, operator.imul), ir.IRBuilder.fmul)
_define((operator.truediv,), ir.IRBuilder.fdiv)
_define((operator.gt,), lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), _FLOATS))
_define((operator.lt,), lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), _FLOATS))
_define((min,), lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define((max,), _larger)


def _define_unary(function: Any, name: str) -> None:
    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        function = cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{WIDTH}f32")
        return builder.call(function, values)

    type_callable(function)(lambda _context: lambda a: _LANES if a == _LANES else None)
    lower_builtin(function, _Lanes)(lower)


_define_unary(abs, "llvm.fabs")
_define_unary(math.sqrt, "llvm.sqrt")


@intrinsic
def spread(_typing: Any, number: Any) -> Any:
    """Broadcast a scalar to every lane."""
    return _LANES(number), lambda context, builder, _, values: _spread(context, builder, values[0], number)


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    """WIDTH elements of a contiguous uint8 or float32 array, from a flat index."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pointer = element_pointer(context, builder, array, values[0], values[1], _VECTOR_OF[array.dtype])
        loaded = builder.load(pointer, align=1)
        return builder.uitofp(loaded, _FLOATS) if array.dtype == types.uint8 else loaded

    return _LANES(array, types.intp), emit


@intrinsic
def load_even(_typing: Any, array: Any, index: Any) -> Any:
    """Every other one of 2 WIDTH elements of a float32 array."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        pair = ir.VectorType(ir.FloatType(), 2 * WIDTH)
        loaded = builder.load(element_pointer(context, builder, array, values[0], values[1], pair), align=1)
        return builder.shuffle_vector(loaded, loaded, _INTEGERS(list(range(0, 2 * WIDTH, 2))))

    return _LANES(array, types.intp), emit


@intrinsic
def store(_typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """The reverse of `load`. Storing to uint8 rounds down, and the lanes must then lie in 0..255."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        value = values[2]
        if array.dtype == types.uint8:
            value = builder.trunc(builder.fptosi(value, _INTEGERS), _BYTES)
        pointer = element_pointer(context, builder, array, values[0], values[1], _VECTOR_OF[array.dtype])
        builder.store(value, pointer, align=1)

    return types.void(array, types.intp, lanes), emit


def _fold(builder: Any, value: Any, halves: tuple[int, ...], combine: _Operation) -> Any:
    """A butterfly reduction: for each of `halves`, combine every lane with its partner that far away."""
    for half in halves:
        partner = _INTEGERS([lane ^ half for lane in range(WIDTH)])
        value = combine(builder, value, builder.shuffle_vector(value, value, partner))
    return value


def _reduction(combine: _Operation) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_element(_fold(builder, values[0], (8, 4, 2, 1), combine), _FIRST)

    return types.float32(_LANES), emit


@intrinsic
def total(_typing: Any, lanes: Any) -> Any:
    """The sum of the lanes."""
    return _reduction(ir.IRBuilder.fadd)


@intrinsic
def largest(_typing: Any, lanes: Any) -> Any:
    """The largest of the lanes."""
    return _reduction(_larger)


@intrinsic
def store_fours(_typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Store the sum of each group of four lanes, as four elements of a float32 array."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        sums = _fold(builder, values[2], (2, 1), ir.IRBuilder.fadd)
        fours = builder.shuffle_vector(sums, sums, ir.VectorType(ir.IntType(32), 4)([0, 4, 8, 12]))
        builder.store(fours, element_pointer(context, builder, array, values[0], values[1], _FOUR), align=1)

    return types.void(array, types.intp, lanes), emit


@intrinsic
def load_fours(_typing: Any, array: Any, index: Any) -> Any:
    """Load four elements of a float32 array, and repeat each in four lanes."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        four = builder.load(element_pointer(context, builder, array, values[0], values[1], _FOUR), align=1)
        return builder.shuffle_vector(four, four, _INTEGERS([lane // 4 for lane in range(WIDTH)]))

    return _LANES(array, types.intp), emit


def _any_lane(builder: Any, flags: Any) -> Any:
    bits = builder.bitcast(flags, ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@intrinsic
def any_nonzero(_typing: Any, array: Any, index: Any) -> Any:
    """Whether any of WIDTH bytes is set. Staying in bytes makes it a cheap test for work to skip."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        loaded = builder.load(element_pointer(context, builder, array, values[0], values[1], _BYTES), align=1)
        return _any_lane(builder, builder.icmp_unsigned("!=", loaded, _BYTES(None)))

    return types.boolean(array, types.intp), emit


@intrinsic
def any_differ(_typing: Any, first: Any, second: Any, index: Any, limit: Any) -> Any:
    """Whether any of WIDTH bytes differs between two arrays by more than `limit`, which is in 0..255."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        a = builder.load(element_pointer(context, builder, first, values[0], values[2], _BYTES), align=1)
        b = builder.load(element_pointer(context, builder, second, values[1], values[2], _BYTES), align=1)
        greater = builder.icmp_unsigned(">", a, b)
        difference = builder.sub(builder.select(greater, a, b), builder.select(greater, b, a))
        limits = builder.insert_element(_BYTES(None), values[3], _FIRST)
        limits = builder.shuffle_vector(limits, limits, _INTEGERS(None))
        return _any_lane(builder, builder.icmp_unsigned(">", difference, limits))

    return types.boolean(first, second, types.intp, types.uint8), emit


@intrinsic
def byte_sums(_typing: Any, array: Any, index: Any, step: Any, mask: Any) -> Any:
    """For each lane, load the 64-bit word at `index + lane * step`, mask it, and sum its bytes."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        words = masks = _WORDS(None)
        at = values[1]
        for lane in range(WIDTH):
            pointer = element_pointer(context, builder, array, values[0], at, _WORDS.element)
            words = builder.insert_element(words, builder.load(pointer, align=1), _FIRST.type(lane))
            masks = builder.insert_element(masks, values[3], _FIRST.type(lane))
            at = builder.add(at, values[2])
        words = builder.and_(words, masks)
        # Add neighbouring bytes, then the halves of each word, then the halves of that.
        even = _WORDS([0x00FF_00FF_00FF_00FF] * WIDTH)
        odd = builder.and_(builder.lshr(words, _WORDS([8] * WIDTH)), even)
        pairs = builder.add(builder.and_(words, even), odd)
        fours = builder.trunc(builder.add(pairs, builder.lshr(pairs, _WORDS([32] * WIDTH))), _INTEGERS)
        upper = builder.lshr(fours, _INTEGERS([16] * WIDTH))
        return builder.sitofp(builder.add(builder.and_(fours, _INTEGERS([0xFFFF] * WIDTH)), upper), _FLOATS)

    return _LANES(array, types.intp, types.intp, types.uint64), emit


@intrinsic
def counting(_typing: Any) -> Any:
    """A vector in which each lane holds its own index."""
    return _LANES(), lambda *_: _INDICES


@intrinsic
def within(_typing: Any, start: Any, first: Any, end: Any) -> Any:
    """A mask of ones where `first <= start + lane < end`, and of zeros elsewhere."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        offset, low, high = (_spread(context, builder, value, types.intp) for value in values)
        index = builder.fadd(offset, _INDICES)
        inside = builder.and_(builder.fcmp_ordered(">=", index, low), builder.fcmp_ordered("<", index, high))
        return builder.uitofp(inside, _FLOATS)

    return _LANES(types.intp, types.intp, types.intp), emit
