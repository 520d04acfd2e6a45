from contextlib import suppress
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from saccade_server.errors import SourceError
from saccade_server.sources import make_source

NAMES = ["start.mp4", "clip.mkv", "clip.ts", "clip.flv", "bare.h264", "bare.mjpeg"]


@given(
    st.sampled_from(NAMES),
    st.lists(st.tuples(st.floats(0, 1), st.binary(min_size=1, max_size=8))),
    st.floats(0, 2),
)
def test_a_spoilt_video_is_read_or_refused(footage, name, spots, kept):
    data = bytearray((footage / name).read_bytes())
    for place, junk in spots:
        at = int(place**3 * len(data))  # mostly in the header
        data[at : at + len(junk)] = junk
    path = footage / f"spoilt-{name}"
    path.write_bytes(data[: int(kept * len(data))])
    with suppress(SourceError), make_source(str(path), threads=1, sound=True) as source:
        frames = list(source)
        assert frames[0].t == 0 and all(before.t < after.t for before, after in pairwise(frames))
        assert all(timed.image.shape[:2] == (timed.frame.height, timed.frame.width) for timed in frames)
