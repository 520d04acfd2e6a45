"""Validates what callers hand to an eye. The kernels check nothing themselves."""

from numbers import Real
from typing import Any

import cv2
import numpy as np

from saccade_server.errors import InputError

MAX_SIDE_PX = 32_000
MAX_NAME_CHARACTERS = 100


def checked_frame(frame: Any) -> np.ndarray:
    """A read-only, contiguous grey or BGR view; the pixels are copied only if they must be."""
    if not isinstance(frame, np.ndarray):
        raise InputError(f"a frame must be a numpy array, not {type(frame).__name__}; did the read fail?")
    if frame.dtype != np.uint8:
        raise InputError(f"a frame must be uint8, not {frame.dtype}; scale it to 0..255 and convert it")
    shape = frame.shape
    if len(shape) != 2 and (len(shape) != 3 or shape[2] not in (1, 3, 4)):
        raise InputError(f"a frame's shape must be (height, width) or (height, width, 3 or 4), not {shape}")
    if not frame.size:
        raise InputError(f"the frame is empty: its shape is {shape}")
    if shape[0] > MAX_SIDE_PX or shape[1] > MAX_SIDE_PX:
        raise InputError(f"a frame's sides must be at most {MAX_SIDE_PX} pixels, and its shape is {shape}")
    view = np.ascontiguousarray(frame).view()
    if len(shape) == 3 and shape[2] != 3:
        view = view[:, :, 0] if shape[2] == 1 else cv2.cvtColor(view, cv2.COLOR_BGRA2BGR)
    view.setflags(write=False)  # also gives every kernel one array type to compile for
    return view


def checked_number(value: Any, name: str, limit: float = 1e15) -> float:
    """A finite float, no larger than `limit`."""
    if type(value) is not float and (not isinstance(value, Real) or isinstance(value, bool)):
        raise InputError(f"{name} must be a number, not {type(value).__name__}")
    number: Any = value
    if not -limit <= number <= limit:
        raise InputError(f"{name} must be finite, and at most {limit:g} in size")
    return float(value)


def checked_name(name: str) -> str:
    if not isinstance(name, str) or not name.isprintable() or not 0 < len(name) <= MAX_NAME_CHARACTERS:
        raise InputError(f"a lock's name must be 1 to {MAX_NAME_CHARACTERS} printable characters")
    return name
