"""The memory of pictures that were sent stays bounded, and leads from any of them to the present."""

from itertools import pairwise
from types import SimpleNamespace
from unittest.mock import patch

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.files.frame import Frame
from saccade_server.live import shown as module
from saccade_server.live.errors import NotNowError
from saccade_server.live.shown import MOST_GAP_S, SENT_S, TRAIL_S, Shown

PIXELS = np.zeros((24, 32, 3), np.uint8)
JPEG = cv2.imencode(".jpg", PIXELS[::2, ::2])[1].tobytes()


def sight(number, t):
    return SimpleNamespace(
        glance=SimpleNamespace(frame=number, width=32, height=24), picture=Frame(PIXELS), t=t
    )


@given(fps=st.integers(5, 120), sent_every=st.integers(1, 5), room=st.integers(2, 40))
def test_it_keeps_within_its_bytes_and_empties_when_nobody_watches(fps, sent_every, room):
    shown, t = Shown(), 0
    clock = SimpleNamespace(monotonic=lambda: t)
    limits = {"MOST_SENT_BYTES": 10 * len(JPEG), "MOST_TRAIL_BYTES": room * PIXELS.nbytes}
    with patch.multiple(module, time=clock, **limits):
        for number in range(4 * fps):
            t = number / fps
            shown.follow(sight(number, t))
            if number % sent_every == 0:
                shown.keep(sight(last := number, t), JPEG)
        assert len(shown._sent) <= 10 and len(shown._trail) <= room
        oldest = next(iter(shown._sent))
        (picture, first_t), *later = shown.since(oldest, (32, 24))
        assert picture.shape == PIXELS.shape and first_t == oldest / fps
        assert all(0 < b - a <= MOST_GAP_S + 1 / fps + 1e-6 for a, b in pairwise(t for _, t in later))
        with pytest.raises(NotNowError):
            shown.since(last, (64, 48))
        t += SENT_S + TRAIL_S
        shown.tidy()
        assert not shown._sent and not shown._trail
