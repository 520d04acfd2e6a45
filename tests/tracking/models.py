"""Tiny ONNX networks, in each YOLO's layout, that take any red patch for a thing of their second class."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

SIDE, STRIDES = 128, (8, 16, 32)
BOX_PX = 32  # of the input


def write_yolo(path, layout, classes=80, shape=(1, 3, SIDE, SIDE)):
    """Each output is a constant of its cell, plus the cell's redness in the rows that hold scores."""
    raw = layout.startswith("yolox")  # it takes BGR from 0 to 255; the others take RGB from 0 to 1
    rows = classes + (4 if layout == "v8" else 5)
    nodes, weights, outputs = [], [], []

    def constant(name, values):
        weights.append(numpy_helper.from_array(values, name))
        return name

    for stride in STRIDES:
        count = SIDE // stride
        redness = np.array([-1, 0, 1]) / 255 if raw else np.array([1, 0, -1])
        kernel = np.zeros((rows, 3, stride, stride), np.float32)
        fixed = np.zeros((1, rows, count * count), np.float32)
        if stride == 16:
            kernel[rows - classes + 1] = redness[:, None, None] / stride**2
        row, column = np.mgrid[:count, :count].reshape(2, -1)
        if layout == "yolox":
            fixed[0, :2], fixed[0, 2:4] = 0.5, np.log(BOX_PX / stride)
        else:
            fixed[0, 0], fixed[0, 1], fixed[0, 2:4] = (column + 0.5) * stride, (row + 0.5) * stride, BOX_PX
        if layout != "v8":
            fixed[0, 4] = 1
        inputs = ["images", constant(f"k{stride}", kernel)]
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
    nodes.append(helper.make_node("Concat", outputs, ["output" if layout == "v8" else "all"], axis=2))
    if layout != "v8":
        nodes.append(helper.make_node("Transpose", ["all"], ["output"], perm=[0, 2, 1]))
    return _write(path, nodes, shape, weights)


def write_other(path, shape, operator="Relu"):
    """A network that is no detector."""
    return _write(path, [helper.make_node(operator, ["images"], ["output"])], shape, [])


def _write(path, nodes, shape, weights):
    images = helper.make_tensor_value_info("images", TensorProto.FLOAT, shape)
    output = helper.make_tensor_value_info("output", TensorProto.FLOAT, None)
    graph = helper.make_graph(nodes, "tiny", [images], [output], weights)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 12)], ir_version=7)
    onnx.save(onnx.shape_inference.infer_shapes(model), path)
    return path
