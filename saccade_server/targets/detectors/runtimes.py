"""Runs an ONNX model on the processor: with OpenCV where it can, and otherwise with ONNX Runtime."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import cv2
import numpy as np

from saccade_server.errors import InputError, import_extra
from saccade_server.targets.detectors.layouts import has_chosen_its_boxes
from saccade_server.targets.detectors.onnx_file import NMS, TOP_K, OnnxFile

Forward = Callable[[np.ndarray], np.ndarray]  # from a batch of one picture to the model's output

_FATAL_ONLY = 4  # ONNX Runtime's log level; at any other it prints what it then raises


def start_model(model: OnnxFile, size: tuple[int, int]) -> tuple[Forward, np.ndarray]:
    """The running model, and its output for a black picture of this width and height."""
    black = np.zeros((1, 3, *size[::-1]), np.float32)
    # OpenCV 4 fixes every shape in advance, and the number of boxes that NMS leaves depends on the picture.
    if NMS not in model.operators:
        with suppress(cv2.error), _opencv_silent():
            forward = _with_opencv(model)
            blank = forward(black)
            # OpenCV 4.14 runs a YOLOv10 with no error, and pairs some scores with the wrong boxes.
            if not (TOP_K in model.operators and has_chosen_its_boxes(model, blank, size)):
                return forward, blank
    return _with_onnxruntime(model, black)


def _with_opencv(model: OnnxFile) -> Forward:
    network = cv2.dnn.readNetFromONNX(np.frombuffer(model.data, np.uint8))

    def forward(batch: np.ndarray) -> np.ndarray:
        network.setInput(batch)
        return network.forward()

    return forward


def _with_onnxruntime(model: OnnxFile, black: np.ndarray) -> tuple[Forward, np.ndarray]:
    # Its official builds report to Microsoft, unless this is set before they are imported.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    runtime = import_extra("onnxruntime", "onnxruntime", f"OpenCV cannot run {model.path} reliably, so it")
    options = runtime.SessionOptions()
    options.log_severity_level = _FATAL_ONLY
    options.intra_op_num_threads = cv2.getNumThreads()  # `serve` and `--jobs` keep a detector to one thread
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    try:
        # It is given the path, as the weights may lie in a file beside the model.
        session = runtime.InferenceSession(str(model.path), options, providers=["CPUExecutionProvider"])
        image = session.get_inputs()[0]
        precision = np.float16 if image.type == "tensor(float16)" else np.float32

        def forward(batch: np.ndarray) -> np.ndarray:
            return np.asarray(session.run(None, {image.name: batch.astype(precision, copy=False)})[0])

        return forward, forward(black)
    except Exception as error:  # its errors share no narrower base
        cause = " ".join(str(error).split())[-160:]
        failure = f"neither OpenCV nor ONNX Runtime can run {model.path} ({cause})"
        raise InputError(f"{failure}; export it again, as with: yolo export format=onnx") from error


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
