"""The shape of an ONNX model's input, which OpenCV does not tell. The `onnx` package is too heavy."""

from collections.abc import Iterator

# Field numbers of onnx.proto.
_GRAPH, _INITIALIZER, _INPUT, _TENSOR_NAME = 7, 5, 11, 8
_NAME, _TYPE, _TENSOR_TYPE, _SHAPE, _DIM, _DIM_VALUE = 1, 2, 1, 2, 1, 1
_FIXED_BYTES = {1: 8, 5: 4}  # by protobuf's wire type


def input_shape(model: bytes) -> tuple[int, ...] | None:
    """With 0 for a side that is free. None if this is no ONNX model."""
    try:
        graph = _first(memoryview(model), _GRAPH)
        # Old exports list the weights among the inputs.
        weights = {bytes(_first(tensor, _TENSOR_NAME)) for tensor in _messages(graph, _INITIALIZER)}
        taken = next(one for one in _messages(graph, _INPUT) if bytes(_first(one, _NAME)) not in weights)
        dims = _messages(_first(taken, _TYPE, _TENSOR_TYPE, _SHAPE), _DIM)
        sides = [dict(_fields(dim)).get(_DIM_VALUE) for dim in dims]
    except (IndexError, KeyError, StopIteration):
        return None
    return tuple(side if isinstance(side, int) and side < 2**63 else 0 for side in sides)


def _first(message: memoryview, *path: int) -> memoryview:
    for number in path:
        message = _messages(message, number)[0]
    return message


def _messages(message: memoryview, number: int) -> list[memoryview]:
    return [value for field, value in _fields(message) if field == number and not isinstance(value, int)]


def _fields(message: memoryview) -> Iterator[tuple[int, int | memoryview]]:
    at = 0
    while at < len(message):
        key, at = _varint(message, at)
        if key & 7 == 0:
            value, at = _varint(message, at)
            yield key >> 3, value
            continue
        length, at = _varint(message, at) if key & 7 == 2 else (_FIXED_BYTES[key & 7], at)
        if at + length > len(message):
            raise IndexError("the file is cut off")
        yield key >> 3, message[at : at + length]
        at += length


def _varint(message: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for place in range(10):
        value |= (message[at + place] & 127) << 7 * place
        if message[at + place] < 128:
            return value, at + place + 1
    raise IndexError("a number does not end")
