"""`saccade recognize`, and folders of templates."""

import json

import numpy as np
import pytest
from PIL import Image

from benchmarks.hopfield.scenes import digits, flipped
from saccade_server.errors import InputError
from saccade_server.targets.hopfield.templates import read_templates
from tests.support import assert_refused, saccade

DIGITS = digits()


@pytest.fixture
def folder(tmp_path):
    """The digits in the formats and modes that people have, among the files that come with them."""
    (folder := tmp_path / "modèles").mkdir()
    forms = [
        ("png", "L"),
        ("PNG", "RGB"),
        ("jpg", "RGB"),
        ("bmp", "1"),
        ("gif", "P"),
        ("webp", "RGB"),
        ("tif", "RGBA"),
    ]
    for i, (label, digit) in enumerate(DIGITS.items()):
        suffix, mode = forms[i % len(forms)]
        Image.fromarray(digit).convert(mode).save(folder / f"{label}.{suffix}")
    for stray in ("._0.png", "Thumbs.db", "README.txt"):
        (folder / stray).write_text("no picture")
    return folder


def picture(path, label, dx, dy, side=48):
    Image.fromarray(flipped(DIGITS[label], dx, dy, 12, np.random.default_rng(0), side)).save(path)
    return path


def test_one_line_a_picture_in_order(folder, tmp_path):
    names = [picture(tmp_path / f"{label}.png", label, int(label) - 4, 2) for label in DIGITS]
    Image.new("L", (48, 48), 90).save(blank := tmp_path / "blank.png")
    done = saccade(
        "recognize", "--templates", folder, *names, blank, picture(tmp_path / "still.png", "5", 0, 0)
    )
    assert (done.returncode, done.stderr) == (0, "")
    *lines, nothing, centred = map(json.loads, done.stdout.splitlines())
    assert [(line["image"], line["label"]) for line in lines] == list(
        zip(map(str, names), DIGITS, strict=True)
    )
    for i, line in enumerate(lines):
        assert (line["x"], line["y"]) == pytest.approx((19.5 + i, 25.5), abs=0.6)
        assert line["confidence"] >= 0.8 and line["saccades"] >= 1
    assert nothing.pop("confidence") < 0.2
    assert nothing == {
        "image": str(blank),
        "label": None,
        "x": 23.5,
        "y": 23.5,
        "saccades": 0,
    }
    assert (centred["label"], centred["saccades"]) == ("5", 0)


def test_reach_finds_a_far_pattern_and_a_bad_picture_loses_no_other(folder, tmp_path):
    far = picture(tmp_path / "far.png", "3", 70, -50, side=200)
    assert json.loads(saccade("recognize", "--templates", folder, far).stdout)["label"] is None
    done = saccade("recognize", "--templates", folder, "--reach", 100, tmp_path / "gone.png", far)
    assert_refused(done, "gone.png")
    gone, found = map(json.loads, done.stdout.splitlines())
    assert gone["label"] is None and "gone.png" in gone["error"]
    assert (found["label"], round(found["x"] + 0.5), round(found["y"] + 0.5)) == ("3", 170, 50)


def test_an_empty_folder_gets_one_line(tmp_path):
    assert_refused(saccade("recognize", "--templates", tmp_path, "a.png"), str(tmp_path), "no pictures")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("x.png", b"text", "x.png is not a picture"),
        ("x.svg", b"<svg/>", "x.svg is not a picture"),
        ("x.png", Image.new("L", (16, 16), 255), "x.png is blank"),
        ("x.png", Image.new("L", (3, 3)), "x.png is 3x3"),
        ("0.bmp", Image.fromarray(DIGITS["0"]), "two templates"),
    ],
)
def test_a_bad_template_is_named(folder, name, content, words):
    if isinstance(content, bytes):
        (folder / name).write_bytes(content)
    else:
        content.save(folder / name)
    with pytest.raises(InputError, match=words):
        read_templates(folder)


def test_a_missing_folder_or_a_file_is_refused(folder):
    for path in (folder / "nowhere", folder / "0.png"):
        with pytest.raises(InputError, match="give a folder"):
            read_templates(path)
