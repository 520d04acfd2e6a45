"""Parses a model's input shape from its protobuf. OpenCV hides it, and the `onnx` package is too heavy."""

from collections.abc import Iterator

# Field numbers in onnx.proto.
_GRAPH = 7  # of ModelProto
_INITIALIZER = 5  # of GraphProto
_INPUT = 11  # of GraphProto
_TENSOR_NAME = 8  # of TensorProto
_NAME = 1  # of ValueInfoProto
_SHAPE_PATH = (2, 1, 2)  # ValueInfoProto.type.tensor_type.shape
_DIM = 1  # of TensorShapeProto
_DIM_VALUE = 1  # of Dimension
_FIXED_BYTES = {1: 8, 5: 4}  # by protobuf's wire type


def input_shape(model: bytes) -> tuple[int, ...] | None:
    """The shape of the first input, with 0 for a dynamic side. None if the bytes are not an ONNX model."""
    try:
        graph = _first(memoryview(model), _GRAPH)
        # Old exports list the weights among the inputs.
        weights = {bytes(_first(tensor, _TENSOR_NAME)) for tensor in _messages(graph, _INITIALIZER)}
        image = next(item for item in _messages(graph, _INPUT) if bytes(_first(item, _NAME)) not in weights)
        dims = _messages(_first(image, *_SHAPE_PATH), _DIM)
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
    raise IndexError("a varint is longer than ten bytes")
