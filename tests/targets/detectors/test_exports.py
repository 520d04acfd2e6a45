"""`load_detector` on graphs with the shapes, operators and metadata of today's exports."""

import os
import subprocess
import sys

import cv2
import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper

from saccade_server import Eye, SaccadeError, load_detector
from saccade_server.targets.detectors.labels import COCO
from tests.support import assert_refused, saccade
from tests.tracking.models import SIDE, red_patch, ultralytics, write_table, write_yolo

DYNAMIC = ("batch", 3, "height", "width")
PETS = ["Cat", "Dog's toy", "Hen"]


def without(metadata, *keys):
    return {key: value for key, value in metadata.items() if key not in keys}


def export(layout, metadata=ultralytics, **options):
    return lambda path, names: write_yolo(path, layout, len(names), metadata=metadata(names), **options)


EXPORTS = {
    "v5": export("v5", lambda names: {"stride": 32, "names": dict(enumerate(names))}),
    "v5 with a list": export("v5", lambda names: {"stride": 32, "names": list(names)}),
    "v8": export("v8"),
    "dynamic": export("v8", shape=DYNAMIC),
    "half on a processor": export("v8", half="inside"),
    "half on a graphics card": export("v8", half="throughout"),
    "v10": export("top k", lambda names: without(ultralytics(names), "end2end", "args", "head")),
    "26": export("top k", lambda names: ultralytics(names, end2end=True)),
    "26 dynamic": export("top k", lambda names: ultralytics(names, end2end=True), shape=DYNAMIC),
    "nms": export("nms", lambda names: ultralytics(names, nms=True)),
    "nms dynamic half": export(
        "nms", lambda names: ultralytics(names, nms=True), shape=DYNAMIC, half="inside"
    ),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "modèle.onnx"


def assert_finds_the_patch(detector, wanted):
    ((*box, label, score),) = detector(red_patch())
    assert box == pytest.approx([288, 32, 128, 128], abs=0.5)
    assert (label, score) == (wanted, pytest.approx(0.9, abs=0.02))
    assert detector(np.full((30, 7, 3), 90, np.uint8)) == []


def refusal(*arguments):
    with pytest.raises(SaccadeError) as raised:
        load_detector(*arguments)
    assert "\n" not in str(raised.value)
    return str(raised.value)


@pytest.mark.parametrize(
    ("names", "label"), [(PETS[:1], "cat"), (PETS[:2], "dog's toy"), (PETS, "dog's toy"), (COCO, "bicycle")]
)
@pytest.mark.parametrize("kind", EXPORTS)
def test_an_export_gives_its_boxes_under_its_own_names(path, kind, names, label, capfd):
    assert_finds_the_patch(load_detector(EXPORTS[kind](path, names)), label)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("kind", ["v5", "v8", "26", "nms"])
def test_given_labels_win_and_must_be_as_many(path, kind):
    EXPORTS[kind](path, PETS[:2])
    (file := path.with_name("names.txt")).write_text("fox\nOwl\n")
    for labels in (["fox", " Owl"], ("fox", "owl"), {1: "owl", 0: "fox"}, file, str(file)):
        assert_finds_the_patch(load_detector(str(path), labels), "owl")
    for labels in (["fox"], ["fox", "owl", "elk"]):
        assert f"2 classes, and the labels name {len(labels)}" in refusal(path, labels)


def test_yolox_with_a_label_too_many_is_not_taken_for_a_transposed_v8(path):
    assert "80 classes" in refusal(write_yolo(path, "yolox"), ["background", *COCO])


@pytest.mark.parametrize(
    "names", [dict(enumerate(map(str, range(80)))), ["cat"], "{0: 'cat'", "__import__('os')", "", "(" * 999]
)
def test_names_that_name_nothing_leave_cocos(path, names):
    assert_finds_the_patch(load_detector(write_yolo(path, "v8", metadata={"names": names})), "bicycle")


def test_a_dynamic_model_runs_at_the_height_and_width_of_its_export(path):
    write_table(path, (1, 84, 500), {"imgsz": [96, 160]})
    model = onnx.load(path)
    model.graph.input[0].type.tensor_type.shape.dim[3].dim_param = "width"
    onnx.save(model, path)
    assert load_detector(path).side_px == 160 != SIDE


@pytest.mark.parametrize("labels", [["cat"], ["cat", "dog"], COCO])
def test_without_metadata_chosen_boxes_are_read_only_where_the_graph_shows_them(path, labels):
    assert_finds_the_patch(load_detector(write_yolo(path, "top k", len(labels)), labels), labels[:2][-1])
    assert "--labels" in refusal(path)
    for write in (lambda: write_yolo(path, "nms", len(labels)), lambda: write_table(path, (1, 300, 6))):
        assert "1x300x6, and has no metadata" in refusal(write(), labels)


def test_a_class_beyond_the_labels_is_reported(path):
    detector = load_detector(write_yolo(path, "top k", 2), ["cat"])
    with pytest.raises(SaccadeError, match="gave class 1"):
        detector(red_patch())


@pytest.mark.parametrize(
    ("shape", "metadata", "words"),
    [
        ((1, 116, 336), ultralytics(COCO, "segment"), "segmentation"),
        ((1, 56, 336), ultralytics(["person"], "pose"), "pose"),
        ((1, 84, 336), ultralytics(COCO[:79], "obb"), "oriented box"),
        ((1, 300, 7), ultralytics(PETS, "obb", end2end=True), "oriented box"),
        ((1, 1000), ultralytics(PETS, "classify"), "classification"),
        ((1, 300, 6), ultralytics(COCO) | {"head": "RTDETRDecoder"}, "DETR"),
        ((100, 7), None, "100x7"),
    ],
)
def test_a_model_for_another_task_is_refused_by_name(path, shape, metadata, words):
    message = refusal(write_table(path, shape, metadata))
    assert words in message and "export a detection model" in message


def test_a_segmentation_model_with_no_task_in_its_metadata_is_known_by_its_masks(path):
    model = onnx.load(write_yolo(path, "v5", 80 + 32, metadata={"names": list(COCO)}))
    model.graph.output.append(helper.make_tensor_value_info("c8", TensorProto.FLOAT, (1, 117, 16, 16)))
    onnx.save(model, path)
    assert "segmentation" in refusal(path)


@pytest.mark.parametrize("labels", [[], [1, 2], {"cat", "dog"}, {1: "cat"}, 2])
def test_labels_that_are_no_list_of_names_are_refused(path, labels):
    assert "list of names" in refusal(write_yolo(path, "v8", 2), labels)


def test_only_what_opencv_cannot_run_needs_the_extra(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    assert_finds_the_patch(load_detector(EXPORTS["v8"](path, COCO)), "bicycle")
    assert 'pip install ".[onnxruntime]"' in refusal(EXPORTS["nms"](path, COCO))


def test_onnxruntime_is_imported_with_its_telemetry_off(path, monkeypatch):
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY", raising=False)
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    refusal(EXPORTS["nms"](path, COCO))
    assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"


def test_the_name_is_lazy():
    code = "import sys, saccade_server; print('cv2' in sys.modules, callable(saccade_server.load_detector))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "True"]


def test_an_eye_and_the_commands_workers_track_what_it_finds(path, tmp_path):
    eye = Eye()
    eye.use_detector(load_detector(EXPORTS["nms"](path, PETS)))
    assert [subject.label for subject in eye.step(red_patch(), 0).subjects] == ["dog's toy"]

    for name in ("a.png", "b.png"):
        cv2.imwrite(str(tmp_path / name), red_patch())
    flags = "--duration", 0.1, "--detector", path.name, "--jobs", 2, "--out", "out"
    done = saccade("analyze", "a.png", "b.png", *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert ["dog's toy" in table.read_text() for table in (tmp_path / "out").glob("*.jsonl")] == [True, True]
    assert_refused(saccade("analyze", "a.png", *flags, "--prefer", "hens", cwd=tmp_path), "'hen'")
