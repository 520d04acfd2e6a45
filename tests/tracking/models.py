"""Tiny ONNX networks, in each YOLO's layout, that take any red patch for a thing of their second class."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

SIDE, STRIDES = 128, (8, 16, 32)
BOX_PX = 32  # of the input
MAX_DET = 300


def write_yolo(path, layout, classes=80, shape=(1, 3, SIDE, SIDE), metadata=None, half=None):
    """Each output is a constant of its cell, plus the cell's redness in the rows that hold scores.

    The layouts `top k` and `nms` choose 300 rows of a v8's, as YOLO26 and an export with nms=True do. `half`
    is `inside`, as Ultralytics exports it on a processor, or `throughout`, as on a graphics card.
    """
    choice = layout if layout in ("top k", "nms") else None
    layout = "v8" if choice else layout
    raw = layout.startswith("yolox")  # it takes BGR from 0 to 255; the others take RGB from 0 to 1
    rows = classes + (4 if layout == "v8" else 5)
    nodes, weights, outputs = [], [], []

    def constant(name, values):
        halved = half and values.dtype == np.float32
        weights.append(numpy_helper.from_array(values.astype(np.float16) if halved else values, name))
        return name

    if half == "inside":
        nodes.append(helper.make_node("Cast", ["images"], ["pixels"], to=TensorProto.FLOAT16))
    for stride in STRIDES:
        count = SIDE // stride
        redness = np.array([-1, 0, 1]) / 255 if raw else np.array([1, 0, -1])
        kernel = np.zeros((rows, 3, stride, stride), np.float32)
        fixed = np.zeros((1, rows, count * count), np.float32)
        if stride == 16:
            kernel[rows - classes + min(classes - 1, 1)] = redness[:, None, None] / stride**2
        row, column = np.mgrid[:count, :count].reshape(2, -1)
        if layout == "yolox":
            fixed[0, :2], fixed[0, 2:4] = 0.5, np.log(BOX_PX / stride)
        else:
            fixed[0, 0], fixed[0, 1], fixed[0, 2:4] = (column + 0.5) * stride, (row + 0.5) * stride, BOX_PX
        if layout != "v8":
            fixed[0, 4] = 1
        inputs = ["pixels" if half == "inside" else "images", constant(f"k{stride}", kernel)]
        nodes += [
            helper.make_node("Conv", inputs, [f"c{stride}"], kernel_shape=[stride] * 2, strides=[stride] * 2),
            helper.make_node(
                "Reshape",
                [f"c{stride}", constant(f"s{stride}", np.array([1, rows, count**2]))],
                [f"r{stride}"],
            ),
            helper.make_node("Add", [f"r{stride}", constant(f"f{stride}", fixed)], [f"o{stride}"]),
        ]
        outputs += [f"o{stride}"] * (3 if layout == "v5" else 1)
    nodes.append(helper.make_node("Concat", outputs, ["all"], axis=2))
    if half == "inside":
        nodes.append(helper.make_node("Cast", ["all"], ["single"], to=TensorProto.FLOAT))
    if layout != "v8" or choice:
        nodes.append(helper.make_node("Transpose", nodes[-1].output, ["rows"], perm=[0, 2, 1]))
    if choice:
        _choose(nodes, weights, choice, classes)
    nodes[-1].output[0] = "output"
    precision = TensorProto.FLOAT16 if half == "throughout" else TensorProto.FLOAT
    return _write(path, nodes, shape, weights, metadata, precision)


def _choose(nodes, weights, choice, classes):
    """Go on from a v8's rows to rows of left, top, right, bottom, score and class."""

    def node(operator, *inputs, outputs=1, **attributes):
        names = [each if isinstance(each, str) else constant(each) for each in inputs]
        made = [f"n{len(nodes)}-{index}" for index in range(outputs)]
        nodes.append(helper.make_node(operator, names, made, **attributes))
        return made[-1]

    def constant(values):
        weights.append(numpy_helper.from_array(np.asarray(values), f"w{len(weights)}"))
        return weights[-1].name

    to_corners = np.float32([[1, 0, 1, 0], [0, 1, 0, 1], [-0.5, 0, 0.5, 0], [0, -0.5, 0, 0.5]])
    corners = node("MatMul", node("Slice", "rows", [0], [4], [2]), to_corners)
    scores = node("Slice", "rows", [4], [4 + classes], [2])
    if choice == "top k":
        order = node("TopK", node("Reshape", scores, [1, -1]), [MAX_DET], axis=1, outputs=2)
        best = node("Reshape", nodes[-1].output[0], [1, -1, 1])
        boxes = node("Gather", corners, node("Reshape", node("Div", order, classes), [-1]), axis=1)
        indices = node("Cast", node("Reshape", node("Mod", order, classes), [1, -1, 1]), to=TensorProto.FLOAT)
        node("Concat", boxes, best, indices, axis=2)
        return
    best = node("ReduceMax", scores, axes=[2])
    indices = node("Cast", node("ArgMax", scores, axis=2), to=TensorProto.FLOAT)
    table = node("Concat", corners, best, indices, axis=2)
    limits = [MAX_DET], np.float32([0.7]), np.float32([0.25])
    kept = node("NonMaxSuppression", corners, node("Reshape", best, [1, 1, -1]), *limits)
    chosen = node("Gather", table, node("Gather", kept, 2, axis=1), axis=1)
    padded = node("Concat", chosen, np.zeros((1, MAX_DET, 6), np.float32), axis=1)
    node("Slice", padded, [0], [MAX_DET], [1])


def ultralytics(names, task="detect", end2end=False, **args):
    """The metadata of an export by Ultralytics 8.4."""
    arguments = {"batch": 1, "nms": None, "dynamic": False, "simplify": True, "opset": None, **args}
    facts = {"stride": 32, "task": task, "head": "Detect", "batch": 1, "imgsz": [SIDE, SIDE], "channels": 3}
    return {**facts, "names": dict(enumerate(names)), "args": arguments, "end2end": end2end}


def write_other(path, shape, operator="Relu"):
    """A network that is no detector."""
    return _write(path, [helper.make_node(operator, ["images"], ["output"])], shape, [])


def write_table(path, shape, metadata=None):
    """A network whose output has this shape, and whose operators say nothing of what it holds."""
    kernel = numpy_helper.from_array(np.ones((np.prod(shape), 3, 1, 1), np.float32), "kernel")
    nodes = [
        helper.make_node("GlobalAveragePool", ["images"], ["mean"]),
        helper.make_node("Conv", ["mean", "kernel"], ["flat"], kernel_shape=[1, 1]),
        helper.make_node("Reshape", ["flat", "shape"], ["output"]),
    ]
    weights = [kernel, numpy_helper.from_array(np.array(shape), "shape")]
    return _write(path, nodes, (1, 3, SIDE, SIDE), weights, metadata)


def _write(path, nodes, shape, weights, metadata=None, precision=TensorProto.FLOAT):
    images = helper.make_tensor_value_info("images", precision, shape)
    output = helper.make_tensor_value_info("output", precision, None)
    graph = helper.make_graph(nodes, "tiny", [images], [output], weights)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 12)], ir_version=7)
    helper.set_model_props(model, {key: str(value) for key, value in (metadata or {}).items()})
    onnx.save(onnx.shape_inference.infer_shapes(model), path)
    return path


def red_patch():
    """At a quarter of its size, the patch fills one of the network's cells."""
    picture = np.full((256, 512, 3), 90, np.uint8)
    picture[64:128, 320:384] = 0, 0, 230
    return picture
