"""Reads what an ONNX file says of itself. OpenCV hides that, and the `onnx` package is too heavy."""

import ast
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from saccade_server.errors import InputError

NMS = "NonMaxSuppression"
TOP_K = "TopK"
MAX_LITERAL_CHARACTERS = 1 << 20

# Field numbers in onnx.proto.
_GRAPH = 7  # of ModelProto
_METADATA = 14  # of ModelProto
_KEY = 1  # of StringStringEntryProto
_VALUE = 2  # of StringStringEntryProto
_NODE = 1  # of GraphProto
_INITIALIZER = 5  # of GraphProto
_INPUT = 11  # of GraphProto
_OUTPUT = 12  # of GraphProto
_OP_TYPE = 4  # of NodeProto
_TENSOR_NAME = 8  # of TensorProto
_NAME = 1  # of ValueInfoProto
_SHAPE_PATH = (2, 1, 2)  # ValueInfoProto.type.tensor_type.shape
_DIM = 1  # of TensorShapeProto
_DIM_VALUE = 1  # of Dimension
_FIXED_BYTES = {1: 8, 5: 4}  # by protobuf's wire type


class OnnxFile(NamedTuple):
    path: Path
    data: bytes
    input_shape: tuple[int, ...]  # of the first input, with 0 for a dynamic side
    output_ranks: tuple[int, ...]  # 0 where the file does not say
    operators: frozenset[str]
    metadata: dict[str, str]

    def literal(self, key: str) -> Any:
        """A value of the metadata, which Ultralytics writes as Python does. None if it has no such value."""
        try:
            return ast.literal_eval(self.metadata.get(key, "")[:MAX_LITERAL_CHARACTERS])
        except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
            return None


def read_onnx(path: Path) -> OnnxFile:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the detector {path}: {error.strerror}; check the path") from error
    try:
        model = memoryview(data)
        graph = _first(model, _GRAPH)
        # Old exports list the weights among the inputs.
        weights = {_text(tensor, _TENSOR_NAME) for tensor in _messages(graph, _INITIALIZER)}
        image = next(item for item in _messages(graph, _INPUT) if _text(item, _NAME) not in weights)
        ranks = tuple(len(_shape(output)) for output in _messages(graph, _OUTPUT))
        operators = frozenset(_text(node, _OP_TYPE) for node in _messages(graph, _NODE))
        metadata = {_text(entry, _KEY): _text(entry, _VALUE) for entry in _messages(model, _METADATA)}
        return OnnxFile(path, data, _shape(image), ranks, operators, metadata)
    except (IndexError, KeyError, StopIteration):
        remedy = "export it, as with: yolo export format=onnx"
        raise InputError(f"{path} is not an ONNX model; {remedy}") from None


def _shape(value_info: memoryview) -> tuple[int, ...]:
    try:
        shape = _first(value_info, *_SHAPE_PATH)
    except IndexError:
        return ()
    sides = [dict(_fields(dim)).get(_DIM_VALUE) for dim in _messages(shape, _DIM)]
    return tuple(side if isinstance(side, int) and side < 2**63 else 0 for side in sides)


def _text(message: memoryview, number: int) -> str:
    """Protobuf leaves an empty string out."""
    return b"".join(_messages(message, number)).decode(errors="replace")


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
