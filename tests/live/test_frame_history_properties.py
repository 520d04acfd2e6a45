"""The memory of pictures that were sent stays bounded, and leads from any of them to the present."""

from itertools import pairwise
from types import SimpleNamespace
from unittest.mock import patch

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.errors import UnavailableError
from saccade_server.files.frame import Frame
from saccade_server.live import frame_history as module
from saccade_server.live.frame_history import MAX_GAP_S, RECENT_S, SENT_S, FrameHistory

PIXELS = np.zeros((24, 32, 3), np.uint8)
JPEG = cv2.imencode(".jpg", PIXELS[::2, ::2])[1].tobytes()


def result(number, t):
    return SimpleNamespace(
        glance=SimpleNamespace(frame=number, width=32, height=24), picture=Frame(PIXELS), t=t
    )


@given(fps=st.integers(5, 120), sent_every=st.integers(1, 5), room=st.integers(2, 40))
def test_it_keeps_within_its_bytes_and_empties_when_nobody_watches(fps, sent_every, room):
    history, t = FrameHistory(), 0
    clock = SimpleNamespace(monotonic=lambda: t)
    limits = {"MAX_SENT_BYTES": 10 * len(JPEG), "MAX_RECENT_BYTES": room * PIXELS.nbytes}
    with patch.multiple(module, time=clock, **limits):
        for number in range(4 * fps):
            t = number / fps
            history.add_frame(result(number, t))
            if number % sent_every == 0:
                history.add_sent(result(last := number, t), JPEG, is_full_size=True)
        assert len(history._sent) <= 10 and len(history._recent) <= room
        oldest = next(iter(history._sent))
        (picture, first_t), *later = history.since(oldest, (32, 24))
        assert picture.shape == PIXELS.shape and first_t == oldest / fps
        assert all(0 < b - a <= MAX_GAP_S + 1 / fps + 1e-6 for a, b in pairwise(t for _, t in later))
        with pytest.raises(UnavailableError):
            history.since(last, (64, 48))
        t += SENT_S + RECENT_S
        history.evict()
        assert not history._sent and not history._recent
