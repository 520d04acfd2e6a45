"""The recogniser on camera pixels, with the templates that users have."""

import math

import cv2
import numpy as np
import pytest

from benchmarks.hopfield import scenes
from benchmarks.hopfield.accuracy import cases, hopfield, is_right
from saccade_server import Eye
from saccade_server.errors import InputError
from saccade_server.sources.demo import DemoSource, demo_templates
from saccade_server.targets.hopfield import Recognizer
from tests.support import backdrop

PHOTOS = [cv2.cvtColor(backdrop(480, 360, seed), cv2.COLOR_BGR2GRAY) for seed in range(3)]
ICONS = demo_templates()


def share_right(kind, font, count, **how):
    digits = scenes.digits(font)
    answer = hopfield(digits, **how)
    return np.mean(
        [is_right(c, answer(c.picture)) for c in cases(kind, digits, PHOTOS, count, np.random.default_rng(0))]
    )


def pasted(picture, left=70, top=60, ground=None):
    """The frame, and the picture's centre in it."""
    frame = backdrop(240, 200) if ground is None else np.full((200, 240, 3), ground, np.uint8)
    height, width = picture.shape[:2]
    part, picture = frame[top : top + height, left : left + width], picture.reshape(height, width, -1)
    alpha = picture[..., 3:] / 255 if picture.shape[2] == 4 else 1
    part[:] = alpha * picture[..., :3] + (1 - alpha) * part
    return scenes.photographed(frame, np.random.default_rng(0)), (
        left + (width - 1) / 2,
        top + (height - 1) / 2,
    )


def assert_found(recognizer, label, frame, centre, off=(13, -17)):
    match = recognizer.recognize(frame, centre[0] + off[0], centre[1] + off[1])
    assert match.label == label
    assert math.dist((match.x, match.y), centre) < 2
    return match


@pytest.mark.parametrize("font", ["dots", "sans"])
@pytest.mark.parametrize(
    ("kind", "count", "least"),
    [
        ("24 bits flipped", 400, 0.99),
        ("on a card", 200, 0.95),
        ("bare strokes", 200, 0.95),
        ("far and resized", 200, 0.9),
        ("no pattern", 400, 0.99),
    ],
)
def test_digits(kind, count, least, font):
    assert share_right(kind, font, count) >= least


def test_the_network_locates_and_names_with_no_glimpse_to_help():
    assert share_right("on a card", "sans", 200, reach_px=0) >= 0.8


def test_specks_on_a_small_pictures_edge_are_not_strokes():
    digits, rng = scenes.digits(), np.random.default_rng(0)
    recognizer = Recognizer(digits)
    for label, digit in [*digits.items()] * 4:
        picture = scenes.flipped(digit, *rng.integers(-4, 5, 2), 0, rng, side=32)
        picture.flat[rng.choice(picture.size, 96, replace=False)] ^= 255
        assert recognizer.recognize(picture, 15.5, 15.5).label == label


@pytest.mark.parametrize("font", ["dots", "sans"])
def test_a_bar_or_an_edge_is_not_a_one(font):
    recognizer = Recognizer(scenes.digits(font))
    for width in (1, 2, 3, 5, 40):
        for lean in (0, 10, 40):
            frame = cv2.line(
                np.zeros((96, 96), np.uint8), (48 + lean, 0), (48 - lean, 95), 200, width, cv2.LINE_AA
            )
            assert recognizer.recognize(frame, 47, 47).label is None


@pytest.mark.parametrize("size", [0.8, 1.0, 1.3])
def test_templates_of_differing_sizes_seen_larger_or_smaller(size):
    shapes = (20, 20), (28, 28), (72, 30), (48, 48), (90, 90)
    templates = {
        label: cv2.resize(icon, shape) for (label, icon), shape in zip(ICONS.items(), shapes, strict=True)
    }
    recognizer = Recognizer(templates)
    for label, template in templates.items():
        assert_found(recognizer, label, *pasted(cv2.resize(template, None, fx=size, fy=size)))


@pytest.mark.parametrize("ground", [15, 240])
def test_a_see_through_icon_is_found_on_dark_and_on_light(ground):
    templates = {
        label: np.dstack([np.full((28, 28, 3), (200, 120, 60), np.uint8), 255 - icon])
        for label, icon in ICONS.items()
    }
    recognizer = Recognizer(templates)
    for label, template in templates.items():
        assert_found(recognizer, label, *pasted(template, ground=ground))


def test_a_wide_margin_need_not_be_there_and_the_centre_is_still_the_pictures():
    recognizer = Recognizer(
        {label: np.pad(icon, ((30, 10), (20, 20)), "edge") for label, icon in ICONS.items()}
    )
    frame, (x, y) = pasted(np.pad(ICONS["fish"], 3, "edge"))
    assert_found(recognizer, "fish", frame, (x, y - 10), off=(8, 10))


def test_templates_that_differ_only_in_colour():
    colours = {"red": (0, 0, 220), "green": (0, 150, 0), "blue": (220, 0, 0), "black": (0, 0, 0)}
    templates = {
        name: np.where(ICONS["star"][..., None] < 128, c, 255).astype(np.uint8) for name, c in colours.items()
    }
    recognizer = Recognizer(templates)
    for name, template in templates.items():
        assert_found(recognizer, name, *pasted(template))


def test_markers_are_named_and_others_of_their_kind_are_not():
    book = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    markers = [cv2.aruco.generateImageMarker(book, i, 36) for i in range(20)]
    recognizer = Recognizer({str(i): markers[i] for i in range(10)})
    for i, marker in enumerate(markers):
        frame, centre = pasted(np.pad(marker, 6, constant_values=255))
        assert recognizer.recognize(frame, *centre).label == (str(i) if i < 10 else None)


def test_the_blocks_show_the_centred_shift_the_template_and_its_class():
    recognizer = Recognizer(ICONS)
    assert recognizer.blocks() is None
    frame, centre = pasted(ICONS["arrow"])
    for off in ((0, 0), (4, 0), (13, -17)):
        match, blocks = assert_found(recognizer, "arrow", frame, centre, off), recognizer.blocks()
        assert bool(match.path) == any(off)
        assert blocks.shifts.shape == (9, 9) and blocks.shifts[4, 4] > 0.5
        assert blocks.label == blocks.labels[blocks.classes.argmax()] == "arrow"
        template = cv2.resize(ICONS["arrow"], blocks.hidden.shape, interpolation=cv2.INTER_AREA)
        assert np.corrcoef(blocks.hidden.ravel(), template.ravel())[0, 1] > 0.8


def test_the_eye_centres_and_names_the_demo_scenes_patterns_and_nothing_else():
    demo, eye, events = DemoSource(), Eye(), []
    eye.use_templates(ICONS)
    for t in np.arange(240) / 20:
        if t == 6:
            eye.look(*np.add(demo.patterns_at(t)["anchor"], (14, -12)))
        events += eye.step(demo.frame_at(t), t).events
    named = [event for event in events if event.type == "recognition"]
    assert {"anchor", "star", "heart"} <= {event.label for event in named}
    assert all(math.dist((e.x, e.y), demo.patterns_at(e.t)[e.label]) < 2 for e in named)
    landings = [(e.x, e.y) for e in events if e.type == "fixation" and e.cause == "pattern"]
    assert min(math.dist(landing, demo.patterns_at(6)["anchor"]) for landing in landings) < 2


@pytest.mark.parametrize(
    ("templates", "words"),
    [
        ({}, "0 templates"),
        ({str(i): ICONS["star"] for i in range(257)}, "257 templates"),
        ({"a": np.full((16, 16), 9, np.uint8)}, "blank"),
        ({"a": np.zeros((16, 16, 4), np.uint8)}, "blank"),
        ({"a": ICONS["star"] / 255}, "uint8"),
        ({"a": np.zeros((16, 16, 2), np.uint8)}, "grey, BGR or BGRA"),
        ({"a": PHOTOS[0].repeat(2, 1)}, "960x360"),
        ({3: ICONS["star"]}, "must be text"),
    ],
)
def test_unusable_templates_are_refused(templates, words):
    with pytest.raises(InputError, match=words):
        Recognizer(templates)
