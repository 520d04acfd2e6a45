import csv
import json

import cv2
import numpy as np
import pytest

from saccade_server.errors import InputError
from saccade_server.targets.detectors.labels import read_labels
from saccade_server.targets.detectors.yolo import Yolo
from tests.support import assert_refused
from tests.tracking.models import red_patch, write_other, write_yolo

LAYOUTS = ["yolox", "yolox decoded", "v5", "v8"]


@pytest.fixture
def photo(tmp_path):
    cv2.imwrite(str(tmp_path / "photo.png"), red_patch())
    return "photo.png"


@pytest.mark.parametrize("labels", [None, ("cat", "dog"), ("cat", "dog", "hen")])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_boxes_in_the_pictures_pixels(tmp_path, layout, labels):
    model = Yolo(write_yolo(tmp_path / "modèle.onnx", layout, len(labels) if labels else 80), labels)
    ((*box, label, score),) = model(red_patch())
    assert box == pytest.approx([288, 32, 128, 128], abs=0.5)
    assert (label, score) == ("dog" if labels else "bicycle", pytest.approx(0.9, abs=0.01))
    assert model(np.full((30, 7, 3), 90, np.uint8)) == []


def test_the_command_names_things_the_same_on_every_run(analyze, tmp_path, photo):
    write_yolo(tmp_path / "m.onnx", "v8", 2)
    (tmp_path / "names.txt").write_text("cat\n=Dog, big\n")
    flags = photo, "--duration", 0.15, "--detector", "m.onnx", "--labels", "names.txt"
    run = analyze(*flags)
    assert run.stdout == analyze(*flags).stdout
    assert [subject["label"] for subject in run.events("gaze")[-1]["subjects"]] == ["=dog, big"]

    (tmp_path / "names.txt").write_text("cat\n=Dog\n")
    assert analyze(*flags, "--prefer", "=DOG,cat", "--out", "out.csv").returncode == 0
    with (tmp_path / "out.csv").open(newline="") as file:
        row = list(csv.DictReader(file))[-1]
    assert (row["subject"], row["subject_label"], row["cause"]) == ("1", "'=dog", "pattern")
    (subject,) = json.loads(row["subjects"])
    assert (subject["id"], subject["label"], subject["x"]) == (
        1,
        "=dog",
        pytest.approx(float(row["x"]), abs=20),
    )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: None, ["cannot read", "m.onnx"]),
        (lambda path: path.write_bytes(b"PK\x03\x04 weights"), ["not an ONNX model"]),
        (lambda path: path.write_bytes(b""), ["not an ONNX model"]),
        (lambda path: path.write_bytes(write_yolo(path, "v8").read_bytes()[:5000]), ["not an ONNX model"]),
        (lambda path: write_other(path, (1, 128)), ["takes 1x128"]),
        (lambda path: write_other(path, (1, 64, 64, 3)), ["takes 1x64x64x3"]),
        (lambda path: write_other(path, (1, 3, 64, 64)), ["gives 1x3x64x64"]),
        (
            lambda path: write_other(path, (1, 3, 64, 64), "NoSuchLayer"),
            ["neither OpenCV nor ONNX Runtime can run"],
        ),
        (lambda path: write_yolo(path, "v8", 3), ["3 classes", "--labels"]),
        (lambda path: write_yolo(path, "v5", 3), ["3 classes", "--labels"]),
    ],
)
def test_a_model_of_another_shape_gets_one_line(analyze, tmp_path, photo, make, words):
    make(tmp_path / "m.onnx")
    assert_refused(analyze(photo, "--detector", "m.onnx"), *words)


def test_flags_that_cannot_work_are_refused(analyze, tmp_path, photo):
    write_yolo(tmp_path / "m.onnx", "v5")
    assert_refused(analyze(photo, "--prefer", "dog"), "'dog'", "--detector")
    assert_refused(analyze(photo, "--detector", "m.onnx", "--prefer", "persn"), "'persn'", "'person'")
    assert_refused(analyze(photo, "--labels", "names.txt"), "--detector")
    assert analyze(photo, "--prefer", "person", "--duration", 0.1).returncode == 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "cat\nfire hydrant\ncafé\n",
        "CAT \r\nFire Hydrant\r\n\r\nCAFÉ",
        "cat\rfire hydrant\rcafé\r",
        "cat, fire hydrant, café",
        '"cat";"fire hydrant";"café"\n',
        "# classes\n0: cat\n2: café\n1: fire hydrant\n",
        "1\tcat\n2\tfire hydrant\n3\tcafé\n",
        "names:\n  0: cat\n  1: fire hydrant\n  2: café\n",
        "path: data\nnc: 3\nnames: ['cat', 'fire hydrant', 'café']\n",
        "names:\n- cat\n- fire hydrant\n- café\nnc: 3\n",
        '["cat", "fire hydrant", "café"]',
    ],
)
def test_labels_read_the_same_however_they_were_saved(tmp_path, text, encoding):
    (tmp_path / "names").write_bytes(text.encode(encoding))
    assert read_labels(tmp_path / "names") == ("cat", "fire hydrant", "café")


def test_an_empty_labels_file_is_refused(tmp_path):
    (tmp_path / "names").write_text("\n \n")
    with pytest.raises(InputError, match="empty"):
        read_labels(tmp_path / "names")
