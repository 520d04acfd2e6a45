"""Tells which YOLO a model is, from its metadata, its operators and its output for a black picture.

YOLOX and v5 give a row for each cell or anchor: the centre, the size, the objectness and each class's score.
v8 and its successors leave out the objectness, and usually give a column for each cell. An end-to-end model,
or one with NMS built in, gives a row for each box that it chose: left, top, right, bottom, score and class.
"""

from typing import Literal

import numpy as np

from saccade_server.errors import InputError
from saccade_server.targets.detectors.labels import COCO, exported_labels
from saccade_server.targets.detectors.onnx_file import NMS, TOP_K, OnnxFile

Layout = Literal["yolox", "yolox decoded", "v5", "v8", "end to end"]

END_TO_END_COLUMNS = 6
USUAL_MAX_DET = 300  # the rows of an end-to-end export
V5_ANCHORS = 3  # to a cell
MAX_SIDE_PX = 4096

_TASKS = {"segment": "segmentation", "pose": "pose", "obb": "oriented box", "classify": "classification"}
_EXPORT_A_DETECTOR = "export a detection model, as with: yolo export model=yolo11n.pt format=onnx"


def check_is_detector(model: OnnxFile) -> None:
    """Refuse what the file itself shows to be no YOLO detector, as its output may well look like one's."""
    task = model.metadata.get("task", "segment" if model.output_ranks == (3, 4) else "detect")
    if task != "detect":
        raise InputError(
            f"{model.path} is for {_TASKS.get(task, repr(task[:40]))} tasks; {_EXPORT_A_DETECTOR}"
        )
    head = model.metadata.get("head")
    # It has the shape of an end-to-end YOLO, but gives centres and sizes from 0 to 1.
    if head == "RTDETRDecoder" or (head is None and {"GridSample", TOP_K} <= model.operators):
        raise InputError(f"{model.path} is a DETR, and no YOLO; {_EXPORT_A_DETECTOR}")
    shape = model.input_shape
    if len(shape) != 4 or shape[0] > 1 or shape[1] not in (0, 3) or max(shape) > MAX_SIDE_PX:
        wanted = f"a YOLO takes one colour picture, 1x3xHxW, of up to {MAX_SIDE_PX} px"
        raise InputError(f"{model.path} takes {_dims(shape)}, and {wanted}; export it so, with batch=1")


def infer_layout(
    model: OnnxFile, blank: np.ndarray, size: tuple[int, int], given: tuple[str, ...] | None
) -> tuple[Layout, tuple[str, ...]]:
    """The layout and the labels: those `given`, or else the model's own, or else COCO's."""
    gives = f"{model.path} gives {_dims(blank.shape)}"
    unknown = InputError(f"{gives}, which is not the output of a YOLO detector; {_EXPORT_A_DETECTOR}")
    if blank.ndim != 3:
        raise unknown
    own = exported_labels(model.literal("names"))
    if has_chosen_its_boxes(model, blank, size):
        if not _is_end_to_end(model, blank):
            remedy = "export it with Ultralytics, which does: yolo export format=onnx"
            raise InputError(f"{gives}, and has no metadata to say what its columns hold; {remedy}")
        if given and own and len(given) != len(own):
            raise _mismatch(f"{model.path} has {len(own)} classes", given)
        if not (labels := given or own):
            raise InputError(f"{gives}, which does not show what classes it has; name them with --labels")
        return "end to end", labels
    for labels in filter(None, [given] if given else [own, COCO]):
        if layout := _dense_layout(blank, size, len(labels)):
            return layout, labels
    _, rows, columns = blank.shape
    if (classes := rows - 4 if rows < columns else columns - 5) < 1:
        raise unknown
    raise _mismatch(f"{gives}: as a YOLO detector it has {classes} classes", given)


def yolox_cells(size: tuple[int, int], count: int) -> np.ndarray:
    """The column, row and stride of each YOLOX output. Empty if YOLOX would not have `count` outputs."""
    width, height = size
    grids = []
    for stride in (8, 16, 32, 64):
        rows, columns = np.mgrid[: height // stride, : width // stride].reshape(2, -1)
        grids.append(np.column_stack([columns, rows, np.full(len(rows), stride)]))
        if sum(map(len, grids)) == count:
            return np.vstack(grids)
    return np.empty((0, 3))


def has_chosen_its_boxes(model: OnnxFile, blank: np.ndarray, size: tuple[int, int]) -> bool:
    """Whether the rows are a choice of boxes. With one or two classes, a dense output has 6 columns too."""
    if blank.shape[2:] != (END_TO_END_COLUMNS,):
        return False
    rows = blank.shape[1]
    arguments = model.literal("args")
    if model.literal("end2end") is True or (isinstance(arguments, dict) and arguments.get("nms") is True):
        return True
    if len(yolox_cells(size, rows)) or _has_v5_anchors(size, rows):
        return False
    return rows <= USUAL_MAX_DET or bool({NMS, TOP_K} & model.operators)


def _is_end_to_end(model: OnnxFile, blank: np.ndarray) -> bool:
    """Other exporters order the columns otherwise. Without Ultralytics' metadata, the rows must show it."""
    if model.metadata.keys() & {"task", "end2end", "args"}:
        return True
    if TOP_K not in model.operators or not blank.size:
        return False
    rows = blank[0].astype(np.float32)
    has_corners = (rows[:, 2:4] > rows[:, :2]).all(axis=1).mean() > 0.9 and rows[:, :4].max() > 8
    has_scores = ((rows[:, 4] >= 0) & (rows[:, 4] <= 1)).all()
    return bool(has_corners and has_scores and (rows[:, 5] == rows[:, 5].round()).all())


def _dense_layout(blank: np.ndarray, size: tuple[int, int], classes: int) -> Layout | None:
    """Of a model that gives a row for each cell or anchor. None if it has another number of classes."""
    _, rows, columns = blank.shape
    if rows == 4 + classes:
        return "v8"
    has_cells = bool(len(yolox_cells(size, rows)))
    # Undecoded centres are offsets within a cell.
    undecoded = has_cells and np.abs(blank[0, :, :2].astype(np.float32)).mean() < 8
    if columns == 5 + classes:
        return "yolox" if undecoded else "yolox decoded" if has_cells else "v5"
    # With one label too many, YOLOX and v5 have as many columns as a transposed v8.
    if columns == 4 + classes and not undecoded and not _has_v5_anchors(size, rows):
        return "v8"
    return None


def _has_v5_anchors(size: tuple[int, int], rows: int) -> bool:
    return rows % V5_ANCHORS == 0 and bool(len(yolox_cells(size, rows // V5_ANCHORS)))


def _mismatch(has: str, given: tuple[str, ...] | None) -> InputError:
    ours = f"the labels name {len(given)}" if given else f"COCO has {len(COCO)}"
    return InputError(f"{has}, and {ours}; name each of them with --labels")


def _dims(shape: tuple[int, ...]) -> str:
    return "x".join(str(side or "any") for side in shape) or "one number"
