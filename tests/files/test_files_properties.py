import gzip
import io
import math
import zlib
from contextlib import suppress
from itertools import pairwise
from pathlib import PurePath

import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.batch.destinations import jobs_for
from saccade_server.batch.inputs import Input
from saccade_server.batch.job import Settings
from saccade_server.errors import InputError
from saccade_server.files.images import decode_image
from saccade_server.outputs.tables.bids import GrowingGzip
from saccade_server.sources.clocks import FileClock, frame_rate
from tests.support import backdrop

STAMPS = st.floats(-1e6, 1e6).map(lambda t: round(t, 6)) | st.sampled_from([0, 0.04, 0.08, 1e-6])


@given(st.lists(STAMPS, min_size=1), st.floats())
def test_time_starts_at_zero_and_rises_whatever_the_file_says(stamps, claim):
    fps = frame_rate(stamps[:10], claim)
    times = list(map(FileClock(fps).time_of, [None, *stamps, None]))
    assert 0 < fps < math.inf
    assert times[0] == 0
    assert all(before < after for before, after in pairwise(times))


@given(st.sampled_from([".png", ".jpg", ".bmp", ".tif", ".webp"]), st.integers(0, 300), st.binary(max_size=8))
def test_a_spoilt_picture_is_read_or_refused(suffix, at, junk):
    data = bytearray(cv2.imencode(suffix, backdrop(24, 16))[1])
    data[at : at + len(junk)] = junk
    with suppress(InputError):
        image = decode_image(bytes(data), max_pixels=10_000)
        assert image.dtype == np.uint8
        assert image.shape[2:] in ((), (3,))


@given(st.lists(st.tuples(st.text(), st.text(max_size=300))))
def test_a_growing_gzip_is_one_whole_stream_after_every_flush(steps):
    file = io.BytesIO()
    packer, settled = GrowingGzip(file), ""
    for text, for_now in steps:
        packer.write(text)
        packer.flush(for_now)
        settled += text
        assert gzip.decompress(file.getvalue()).decode() == settled + for_now
        assert zlib.decompress(file.getvalue(), 31).decode() == settled + for_now


@given(
    st.sets(
        st.from_regex(r"(/?[xy]/|\.\./){0,2}[aAé_]{1,2}(\.mp4|\.avi|-2){1,2}", fullmatch=True), min_size=2
    ),
    st.sampled_from(["csv", "bids"]),
)
def test_every_input_gets_outputs_of_its_own_inside_the_folder(specs, table_format):
    inputs = [Input(spec, PurePath(PurePath(spec).name)) for spec in sorted(specs)]
    jobs = jobs_for(inputs, Settings(format=table_format), {"table": "results/"})
    files = [path for job in jobs for path in job.files()]
    assert len(jobs) == len(specs)
    assert len({str(path).casefold() for path in files}) == len(files)
    assert all(path.parts[0] == "results" and ".." not in path.parts for path in files)
