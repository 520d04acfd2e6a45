"""The costly detectors as one would run them without the eye, from the data's models/ folder."""

from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np


def face_finder(data: Path) -> Callable[[np.ndarray], np.ndarray]:
    """YuNet on the frame shrunk to 320 px wide. Gives rows of left, top, width and height."""
    model = cv2.FaceDetectorYN.create(str(data / "models/yunet.onnx"), "", (320, 320), 0.6)

    def find(frame: np.ndarray) -> np.ndarray:
        k = frame.shape[1] / 320
        small = cv2.resize(frame, (320, round(frame.shape[0] / k)), interpolation=cv2.INTER_AREA)
        model.setInputSize(small.shape[1::-1])
        found = model.detect(small)[1]
        return np.empty((0, 4)) if found is None else found[:, :4] * k

    return find


def person_finder(data: Path) -> Callable[[np.ndarray], list[tuple]]:
    """YOLOX-nano at 416 px, for people only, in the form that `Eye.use_detector` takes."""
    net = cv2.dnn.readNet(str(data / "models/yolox_nano.onnx"))
    cells = np.array([(x, y, k) for k in (8, 16, 32) for y in range(416 // k) for x in range(416 // k)])

    def find(image: np.ndarray) -> list[tuple]:
        k = 416 / max(image.shape[:2])
        square, small = np.full((416, 416, 3), 114, np.uint8), cv2.resize(image, None, fx=k, fy=k)[:416, :416]
        square[: small.shape[0], : small.shape[1]] = small
        net.setInput(cv2.dnn.blobFromImage(square))
        raw = net.forward().reshape(-1, 85)
        size = np.exp(raw[:, 2:4]) * cells[:, 2:] / k
        boxes = np.hstack([(raw[:, :2] + cells[:, :2]) * cells[:, 2:] / k - size / 2, size])
        sure = raw[:, 4] * raw[:, 5]
        kept = cv2.dnn.NMSBoxes(boxes, sure, 0.4, 0.45)
        return [(*boxes[i].tolist(), "person", float(sure[i])) for i in kept]

    return find
