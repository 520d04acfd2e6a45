from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.batch.crops import Crops
from saccade_server.eye.framer import LookAhead
from saccade_server.files.frame import Frame
from saccade_server.framing import Lens, View
from saccade_server.framing.bars import BarDetector
from saccade_server.framing.plan import PlanPlayer, ShotRecorder
from saccade_server.geometry import Box, Rect
from saccade_server.outputs.pictures.cropping import arranged, crop_of
from saccade_server.selection.focus import Focus
from saccade_server.tracking.scene import Track
from tests.framing.staging import operate
from tests.support import backdrop

seeds = st.integers(0, 2**32)
PICTURE = backdrop(320, 240)


@given(
    frame=st.tuples(st.integers(1, 2000), st.integers(1, 2000)),
    ratio=st.sampled_from([0.05, 9 / 16, 1, 4 / 5, 2.39, 20]),
    framing=st.sampled_from(["full", "close", "medium", "group"]),
    known=st.sampled_from([0, 3, 40]),
    seed=seeds,
)
def test_whatever_happens_the_crop_is_inside_the_picture_and_keeps_its_shape(
    frame, ratio, framing, known, seed
):
    random, views, t, tracks = np.random.default_rng(seed), [], 0.0, {}
    bar = frame[1] // 16 * 2 * int(random.integers(2))
    bounds = Rect(0, bar, frame[0], frame[1] - bar)
    for _ in range(80):
        t += random.choice([0, 0.001, 0.04, 0.04, 0.04, 0.3, 30])
        if random.random() < 0.3:
            index = int(random.integers(5))
            kind = ("scenery", "mover", "object", "face", "lock")[index]
            key = index and 2 * index + int(random.integers(2))
            place, size = random.uniform(-0.2, 1.2, 2) * frame, random.uniform(0.01, 1.2, 2) ** 2 * frame
            tracks = {
                key: Track(key, kind, Box(*place, *size), label=kind),
                **dict(list(tracks.items())[:2]),
            }
        tracks = {} if random.random() < 0.05 else tracks
        group = tuple(track for track in tracks.values() if track.id)
        views.append(View(t, frame, bounds, next(iter(group), None), tracks, random.random() < 0.05))
    for left, top, width, height in operate(views, Lens(frame, ratio, framing), known):
        assert left >= 0 and left + width <= frame[0] and top >= bar and top + height <= frame[1] - bar
        assert min(width, height) > 0
        assert abs(width - height * ratio) <= 2 * (1 + ratio)  # by rounding to even sides


@given(
    frame=st.tuples(st.sampled_from([1, 2, 5, 33, 160]), st.sampled_from([1, 3, 18, 90])),
    aspect=st.sampled_from([None, "9:16", "1:1", "20:1", "1:20"]),
    rule=st.sampled_from(["fill", "fit", "split", "auto"]),
    whole=st.booleans(),
    seed=seeds,
)
def test_whatever_happens_the_plan_is_valid_and_can_be_rendered(frame, aspect, rule, whole, seed):
    random, picture = np.random.default_rng(seed), Frame(np.full(frame[::-1], 99, np.uint8))
    crops = Crops("medium", random.choice([1, 1.4]), aspect)
    ahead, watched, t, group = LookAhead(crops.lens, crops.size, rule), [], 0.0, ()

    def views():
        nonlocal t, group
        for index in range(50):
            t += random.choice([0.0002, 0.04, 0.3, 0.3, 0.3, 20]) * bool(index)
            if random.random() < 0.2:
                boxes = [
                    Box(*random.uniform(0, 1, 2) * frame, *random.uniform(0.1, 0.3, 2) * frame) for _ in "abc"
                ]
                faces = [
                    Track(n, "face", box, label="face", speaking=random.random())
                    for n, box in enumerate(boxes, 1)
                ]
                group = tuple(face for face in faces if random.random() < 0.7)
            focus = Focus(
                next(iter(group), None), group=group, scores={each.id: 1 + each.speaking for each in group}
            )
            sizes = {"width": frame[0], "height": frame[1], "new_size": not index}
            camera = SimpleNamespace(cut=random.random() < 0.05)
            watched.append(t)
            yield (
                ahead.watch(
                    SimpleNamespace(picture=picture, t=t, x=0, y=0, camera=camera, focus=focus, **sizes)
                ),
                None,
            )

    recorder = ShotRecorder()
    for framing, _ in ahead.framed(list(views()) if whole else views(), pictures=False):
        recorder.add(framing)
    plan = crops.plan(recorder.finish(25))
    plan.check()
    player, size = PlanPlayer(plan, crops.ratio), crops.size(*frame)
    for each_t in watched:
        shown = arranged(picture.pixels, frame, crops.panes(player.at(each_t, frame)), size)
        assert shown.shape == size[::-1] and set(shown.ravel()) <= {54, 99}


@given(rows=st.integers(0, 30), columns=st.integers(0, 50), black=st.sampled_from([0, 16]), seed=seeds)
def test_bars_are_found_to_the_pixel(rows, columns, black, seed):
    rows, columns = 2 * rows, 2 * columns
    framed = np.random.default_rng(seed).integers(black, black + 4, PICTURE.shape, np.uint8)
    inside = np.s_[rows : 240 - rows, columns : 320 - columns]
    framed[inside] = PICTURE[inside]
    assert BarDetector().bounds(Frame(framed), 0, True) == (columns, rows, 320 - columns, 240 - rows)


@given(left=st.floats(0, 100), top=st.floats(0, 100), side=st.floats(40, 100), size=st.integers(20, 160))
def test_a_crop_shows_the_place_that_it_names_to_a_fraction_of_a_pixel(left, top, side, size):
    columns, rows = np.meshgrid(np.arange(200) + 0.5, np.arange(200) + 0.5)
    shown = crop_of(
        Frame(np.dstack([columns, rows, rows]).astype(np.float32)), (left, top, side, side), (size, size)
    )
    assert shown.shape == (size, size, 3)
    assert shown.mean(axis=(0, 1))[:2] == pytest.approx((left + side / 2, top + side / 2), abs=0.06)
