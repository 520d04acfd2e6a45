"""However much a detector returns, the tracker is handed a bounded part of it."""

import itertools

import numpy as np

from saccade_server.files.frame import Frame
from saccade_server.geometry import Rect
from saccade_server.targets.detectors.base import DetectorRunner, Roi, run_inline

FRAME = Frame(np.zeros((100, 100, 3), np.uint8))
WHOLE = Roi(Rect(0, 0, 100, 100), (100, 100), 1.0)


def called(runner):
    runner.start(WHOLE, FRAME, run_inline)
    return runner.poll(0)


def test_of_too_many_boxes_the_best_are_kept_and_that_is_said_once(caplog):
    scores = np.random.default_rng(0).permutation(10_000) / 10_000
    runner = DetectorRunner(lambda image: [(5, 5, 9, 9, "cat", score) for score in scores], "the detector")
    for _ in range(3):
        assert [found.score for found in called(runner)] == sorted(scores, reverse=True)[:100]
    (message,) = caplog.messages
    assert "the detector gave over 100 boxes" in message


def test_an_endless_generator_is_read_only_so_far(caplog):
    read = itertools.count()
    runner = DetectorRunner(lambda image: ((5, 5, 9, 9, "cat", 0.9) for _ in read), "the detector")
    assert len(called(runner)) == 100
    assert next(read) == 10_000
    assert len(caplog.messages) == 1


def test_boxes_outside_the_picture_take_no_place_and_a_hundred_need_no_warning(caplog):
    rows = [(500, 5, 9, 9, "cat", 1.0)] * 200 + [(5, 5, 9, 9, "dog", 0.5)] * 100
    found = called(DetectorRunner(lambda image: rows, "the detector"))
    assert [each.label for each in found] == ["dog"] * 100
    assert not caplog.messages
