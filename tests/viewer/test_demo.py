from itertools import islice, pairwise

import cv2
import numpy as np
import pytest

from saccade_server.sources import make_source
from saccade_server.sources.demo import DemoSource, demo_templates


def test_it_lasts_as_long_as_asked_and_starts_over_when_reopened():
    source = make_source("demo", duration_s=0.5)
    with source:
        first = list(source)
    with source:
        again = list(source)
    assert [frame.t for frame in first] == pytest.approx(np.arange(15) / 30)
    assert first[0].image.shape == (480, 640, 3)
    assert all(np.array_equal(a.image, b.image) for a, b in zip(first, again, strict=True))


def test_the_seed_decides_the_picture():
    assert np.array_equal(DemoSource(3).frame_at(5), DemoSource(3).frame_at(5))
    assert not np.array_equal(DemoSource(3).frame_at(5), DemoSource(2**63 - 1).frame_at(5))


@pytest.mark.parametrize("start", [0, 30 * 86400])
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", ["balloon", "boat", "van"])
def test_each_thing_comes_halts_hides_and_goes_without_a_jump(name, seed, start):
    source = DemoSource(seed)
    track = [source.things_at(start + t)[name] for t in np.arange(0, 56, 0.2)]
    assert any(at.visible == 1 and at.moving for at in track)
    assert any(at.visible == 1 and not at.moving for at in track)
    assert any(at.visible < 0.8 and 60 < at.x < 580 for at in track)
    assert any(at.visible == 0 for at in track)
    assert max(abs(a.x - b.x) for a, b in pairwise(track) if a.visible or b.visible) < 22


def test_pixels_change_only_where_things_are_said_to_move():
    source = DemoSource()
    for before, after in pairwise(islice(source, 0, 400, 20)):
        changed = (before.image != after.image).any(axis=2)
        unexplained = changed.copy()
        for at in (*source.things_at(before.t).values(), *source.things_at(after.t).values()):
            corner, size = (round(at.x - at.width / 2) - 1, round(at.y - at.height / 2) - 1), at[2:4]
            box = cv2.rectangle(np.zeros((480, 640), np.uint8), (*corner, size[0] + 3, size[1] + 3), 1, -1)
            unexplained &= box == 0
            assert changed[box == 1].any() or not (at.moving and at.visible > 0.5)
        assert not unexplained.any()


@pytest.mark.parametrize("label", demo_templates())
def test_each_template_is_drawn_at_its_own_size_where_it_is_said_to_be(label):
    source, template = DemoSource(), demo_templates()[label]
    grey = cv2.cvtColor(source.frame_at(7), cv2.COLOR_BGR2GRAY)
    _, likeness, _, corner = cv2.minMaxLoc(cv2.matchTemplate(grey, template, cv2.TM_CCOEFF_NORMED))
    assert likeness > 0.97
    assert np.add(corner, (len(template) - 1) / 2) == pytest.approx(source.patterns_at(7)[label], abs=0.6)
