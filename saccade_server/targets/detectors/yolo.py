"""Runs a YOLO model in ONNX format with OpenCV. The version is inferred from the model's output."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import cv2
import numpy as np

from saccade_server.errors import InputError
from saccade_server.targets.detectors.labels import COCO
from saccade_server.targets.detectors.onnx_input import input_shape

MIN_SCORE = 0.35
NMS_IOU = 0.45
MAX_BOXES = 100
PADDING = 114  # the grey level that YOLO models are letterboxed with in training
DEFAULT_SIDE_PX = 640  # for a model that takes any size
MAX_SIDE_PX = 4096

Row = tuple[float, float, float, float, str, float]  # left, top, width, height, label and confidence
Layout = Literal["yolox", "yolox decoded", "v5", "v8"]


class Yolo:
    """A detector for YOLOX, v5, v8 and 11. It is not thread-safe."""

    def __init__(self, path: Path, labels: tuple[str, ...] | None = None) -> None:
        self.labels = labels or COCO
        try:
            model = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read the detector {path}: {error.strerror}; check the path") from error
        if (shape := input_shape(model)) is None:
            raise InputError(f"{path} is not an ONNX model; export it, as with: yolo export format=onnx")
        if len(shape) != 4 or shape[0] > 1 or shape[1] not in (0, 3) or max(shape) > MAX_SIDE_PX:
            raise InputError(f"{path} takes {_dims(shape)}, and a YOLO takes one picture, 1x3xHxW")
        self._size = shape[3] or DEFAULT_SIDE_PX, shape[2] or DEFAULT_SIDE_PX
        try:
            with _opencv_silent():
                self._net = cv2.dnn.readNetFromONNX(np.frombuffer(model, np.uint8))
                self._net.setInput(np.zeros((1, 3, *self._size[::-1]), np.float32))
                blank = self._net.forward()
        except cv2.error as error:
            cause = " ".join(str(error.err).replace(">", " ").split())[-160:]
            remedy = "export it with opset 12, without NMS"
            raise InputError(f"OpenCV cannot run {path} ({cause}); {remedy}") from error
        self._layout = self._layout_of(blank, path, labels is not None)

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
        self._net.setInput(cv2.dnn.blobFromImage(padded, 1 if raw_bgr else 1 / 255, swapRB=not raw_bgr))
        rows = self._net.forward()[0].astype(np.float32)
        if self._layout == "v8" and rows.shape[0] == 4 + len(self.labels):
            rows = rows.T
        scores = rows[:, 4:] if self._layout == "v8" else rows[:, 5:] * rows[:, 4:5]
        best = scores.max(axis=1)
        kept = np.flatnonzero((best >= MIN_SCORE) & np.isfinite(rows[:, :4]).all(axis=1))
        centres = rows[kept, :2]
        sides = rows[kept, 2:4]
        if self._layout == "yolox":
            cells = self._cells(len(rows))[kept]
            centres = (centres + cells[:, :2]) * cells[:, 2:]
            sides = np.exp(sides.clip(max=8)) * cells[:, 2:]
        boxes = (np.hstack([centres - sides / 2, sides]) / scale).tolist()
        classes = scores[kept].argmax(axis=1).tolist()
        confidences = best[kept].tolist()
        chosen = cv2.dnn.NMSBoxesBatched(boxes, confidences, classes, 0.0, NMS_IOU)[:MAX_BOXES]
        return [(*boxes[i], self.labels[classes[i]], confidences[i]) for i in chosen]

    def _layout_of(self, blank: np.ndarray, path: Path, labels_given: bool) -> Layout:
        """Infer the layout from the model's output for a black picture."""
        shape = blank.shape
        classes = len(self.labels)
        gives = f"{path} gives {_dims(shape)}"
        unknown = InputError(f"{gives}, which is not the output of YOLOX, v5, v8 or 11")
        if len(shape) != 3:
            raise unknown
        if shape[2] == 5 + classes and shape[1] != 4 + classes:
            if not len(self._cells(shape[1])):
                return "v5"  # with three anchors to a cell, it has more outputs than YOLOX
            # Undecoded centres are offsets within a cell.
            return "yolox" if np.abs(blank[0, :, :2]).mean() < 8 else "yolox decoded"
        if 4 + classes in shape[1:]:
            return "v8"
        if shape[2] == 6 and shape[1] <= 300:
            raise InputError(f"{gives}, as with NMS built in; export it without")
        model_classes = shape[1] - 4 if shape[1] < shape[2] else shape[2] - 5
        if model_classes < 1:
            raise unknown
        ours = f"the labels file names {classes}" if labels_given else f"COCO has {classes}"
        mismatch = f"as a YOLO it has {model_classes} classes, and {ours}"
        raise InputError(f"{gives}: {mismatch}; name them with --labels")

    def _cells(self, count: int) -> np.ndarray:
        """The column, row and stride of each YOLOX output. Empty if YOLOX would not have `count` outputs."""
        width, height = self._size
        grids = []
        for stride in (8, 16, 32, 64):
            rows, columns = np.mgrid[: height // stride, : width // stride].reshape(2, -1)
            grids.append(np.column_stack([columns, rows, np.full(len(rows), stride)]))
            if sum(map(len, grids)) == count:
                return np.vstack(grids)
        return np.empty((0, 3))


def _dims(shape: tuple[int, ...]) -> str:
    return "x".join(str(side or "any") for side in shape) or "one number"


@contextmanager
def _opencv_silent() -> Iterator[None]:
    """Silence OpenCV, which logs a dozen lines before it raises for a model that it cannot run."""
    logging = getattr(cv2.utils, "logging", cv2)  # the functions moved between OpenCV releases
    level = logging.getLogLevel()
    logging.setLogLevel(0)
    try:
        yield
    finally:
        logging.setLogLevel(level)
