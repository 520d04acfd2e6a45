"""A user's YOLO model in ONNX format, as a detector."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import cv2
import numpy as np

from saccade_server.errors import InputError
from saccade_server.targets.detectors.labels import checked_labels, read_labels
from saccade_server.targets.detectors.layouts import MAX_SIDE_PX, check_is_detector, infer_layout, yolox_cells
from saccade_server.targets.detectors.onnx_file import OnnxFile, read_onnx
from saccade_server.targets.detectors.runtimes import start_model

MIN_SCORE = 0.35
NMS_IOU = 0.45
MAX_BOXES = 100
PADDING = 114  # the grey level that YOLO models are letterboxed with in training
DEFAULT_SIDE_PX = 640  # for a model that takes any size, and does not say which it was exported at

Row = tuple[float, float, float, float, str, float]  # left, top, width, height, label and confidence


def load_detector(
    path: str | PathLike[str], labels: Sequence[str] | str | PathLike[str] | None = None
) -> "Yolo":
    """Load an ONNX export of a YOLO, for `Eye.use_detector`. Load one for each eye.

    `labels` names its classes in their order, or is a file that does. By default they are the model's own
    names, or else COCO's.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"a detector's path must be text or a Path, not {type(path).__name__}")
    if isinstance(labels, str | PathLike):
        return Yolo(Path(path), read_labels(Path(labels)))
    return Yolo(Path(path), None if labels is None else checked_labels(labels))


class Yolo:
    """A detector for YOLOX, v5, v8, v10, 11 and 26. It is not thread-safe."""

    def __init__(self, path: Path, labels: tuple[str, ...] | None = None) -> None:
        model = read_onnx(path)
        check_is_detector(model)
        self._size = _input_size(model)
        self._forward, blank = start_model(model, self._size)
        self._layout, self.labels = infer_layout(model, blank, self._size, labels)

    @property
    def side_px(self) -> int:
        return max(self._size)

    def __call__(self, picture: np.ndarray) -> list[Row]:
        width, height = self._size
        scale = min(width / picture.shape[1], height / picture.shape[0])
        across, down = max(round(picture.shape[1] * scale), 1), max(round(picture.shape[0] * scale), 1)
        padded = np.full((height, width, 3), PADDING, np.uint8)
        padded[:down, :across] = cv2.resize(picture, (across, down))
        raw_bgr = self._layout.startswith("yolox")  # the others take RGB from 0 to 1
        batch = cv2.dnn.blobFromImage(padded, 1 if raw_bgr else 1 / 255, swapRB=not raw_bgr)
        rows = self._forward(batch)[0].astype(np.float32)
        decode = self._decode_end_to_end if self._layout == "end to end" else self._decode_dense
        return decode(rows, scale)[:MAX_BOXES]

    def _decode_end_to_end(self, rows: np.ndarray, scale: float) -> list[Row]:
        rows = rows[(rows[:, 4] >= MIN_SCORE) & np.isfinite(rows).all(axis=1)]
        rows[:, 2:4] -= rows[:, :2]
        rows[:, :4] /= scale
        return [
            (left, top, width, height, self._label(round(index)), score)
            for left, top, width, height, score, index in sorted(rows.tolist(), key=lambda row: -row[4])
        ]

    def _decode_dense(self, rows: np.ndarray, scale: float) -> list[Row]:
        if self._layout == "v8" and rows.shape[0] == 4 + len(self.labels):
            rows = rows.T
        scores = rows[:, 4:] if self._layout == "v8" else rows[:, 5:] * rows[:, 4:5]
        best = scores.max(axis=1)
        kept = np.flatnonzero((best >= MIN_SCORE) & np.isfinite(rows[:, :4]).all(axis=1))
        centres = rows[kept, :2]
        sides = rows[kept, 2:4]
        if self._layout == "yolox":
            cells = yolox_cells(self._size, len(rows))[kept]
            centres = (centres + cells[:, :2]) * cells[:, 2:]
            sides = np.exp(sides.clip(max=8)) * cells[:, 2:]
        boxes = (np.hstack([centres - sides / 2, sides]) / scale).tolist()
        classes = scores[kept].argmax(axis=1).tolist()
        confidences = best[kept].tolist()
        chosen = cv2.dnn.NMSBoxesBatched(boxes, confidences, classes, 0.0, NMS_IOU)
        return [(*boxes[i], self.labels[classes[i]], confidences[i]) for i in chosen]

    def _label(self, index: int) -> str:
        """An end-to-end output does not show how many classes there are, so too few labels show only here."""
        if not 0 <= index < len(self.labels):
            named = f"the labels name only classes 0 to {len(self.labels) - 1}"
            raise InputError(f"the model gave class {index}, and {named}; name each of them with --labels")
        return self.labels[index]


def _input_size(model: OnnxFile) -> tuple[int, int]:
    """The width and height. A dynamic side takes the size that the model was exported at."""
    match model.literal("imgsz"):
        case [int(height), int(width)] if min(height, width) > 0 and max(height, width) <= MAX_SIDE_PX:
            pass
        case _:
            height = width = DEFAULT_SIDE_PX
    return model.input_shape[3] or width, model.input_shape[2] or height
