"""The Python interface."""

import os
import subprocess
import sys

import cv2
import numpy as np
import pytest

from saccade_server import Config, Eye, SaccadeError
from saccade_server.sources.demo import DemoSource, demo_templates
from tests.support import backdrop

profiles = pytest.mark.parametrize("profile", ["default", "paper"])
SCENE = backdrop(640, 480)


def clip(count=40):
    for tick in range(count):
        frame = SCENE.copy()
        frame[200:240, 250 + 4 * tick : 290 + 4 * tick] = (250, 240, 230)
        yield frame


def log(frames, **settings):
    eye = Eye(Config(**settings))
    return [e.to_json() for tick, frame in enumerate(frames) for e in eye.step(frame, tick / 30).events]


def test_the_first_frame_gives_a_fixation_at_the_centre_and_a_gaze():
    glance = Eye(source="door").step(SCENE, 1234.5)
    fixation, gaze = (event.to_dict() for event in glance.events)
    place = {"x": 320, "y": 240, "nx": 0.50078, "ny": 0.50104, "fovea": [192, 112, 256, 256]}
    stamp = {"source": "door", "frame": 0, "t": 0}
    assert fixation == {
        "type": "fixation",
        "seq": 0,
        "id": 0,
        "cause": "start",
        "strength": 0,
        **stamp,
        **place,
    }
    assert gaze == {"type": "gaze", "seq": 1, "mode": "hold", **stamp, **place}


@profiles
def test_the_seed_decides_every_random_choice(profile):
    blank = [np.zeros((240, 320), np.uint8)] * 150
    assert log(blank, profile=profile, seed=1) == log(blank, profile=profile, seed=1)
    assert log(blank, profile=profile, seed=1) != log(blank, profile=profile, seed=2)


def refilled(frames):
    buffer = np.empty_like(SCENE)
    for frame in frames:
        buffer[:] = frame
        yield buffer
        np.testing.assert_array_equal(buffer, frame)


def read_only(frame):
    frame.setflags(write=False)
    return frame


@profiles
@pytest.mark.parametrize(
    "disguise",
    [
        refilled,
        lambda frames: map(read_only, frames),
        lambda frames: map(np.asfortranarray, frames),
        lambda frames: (np.repeat(frame, 2, axis=1)[:, ::2] for frame in frames),
        lambda frames: (cv2.cvtColor(frame, cv2.COLOR_BGR2BGRA) for frame in frames),
    ],
)
def test_how_pixels_lie_in_memory_changes_nothing(profile, disguise):
    assert log(disguise(clip()), profile=profile) == log(clip(), profile=profile)


def test_a_fovea_outlives_a_refilled_buffer():
    eye = Eye()
    glances = [eye.step(frame, tick / 30) for tick, frame in enumerate(refilled(clip(6)))]
    for glance, frame in zip(glances, clip(6), strict=True):
        left, top, width, height = glance.fovea_box
        np.testing.assert_array_equal(glance.fovea, frame[top : top + height, left : left + width])


@profiles
@pytest.mark.parametrize("point", [(0, 0), (639, 0), (0, 479), (639, 479), (301, 77)])
def test_the_fovea_reaches_every_corner_and_is_padded_with_black(profile, point):
    eye = Eye(Config(profile=profile))
    eye.step(SCENE, 0)
    eye.look(*point)
    glance = eye.step(SCENE, 0.03)
    assert (glance.x, glance.y) == point
    padded = np.pad(SCENE, ((128, 128), (128, 128), (0, 0)))
    np.testing.assert_array_equal(glance.fovea, padded[point[1] :, point[0] :][:256, :256])


def test_a_look_is_held_for_a_second_against_a_mover():
    eye, events = Eye(), []
    for tick, frame in enumerate(clip(60)):
        if tick == 10:
            eye.look(30, 40)
        events += [e for e in eye.step(frame, tick / 30).events if e.type != "gaze" and e.frame >= 10]
    saccade, commanded, leaving, following = events
    assert (saccade.x, saccade.y, commanded.cause, following.cause) == (30, 40, "command", "motion")
    assert (leaving.from_x, leaving.from_y) == (30, 40)
    assert leaving.fixation_duration_s == pytest.approx(1, abs=0.05)
    assert leaving.amplitude_px == pytest.approx(np.hypot(leaving.x - 30, leaving.y - 40), abs=0.01)


def test_pan_and_tilt_follow_the_pinhole_model():
    eye = Eye(Config(fov_deg=90))
    eye.look(639, 0)
    gaze = eye.step(SCENE, 0).events[-1]
    assert (gaze.pan_deg, gaze.tilt_deg) == pytest.approx((45, np.degrees(np.arctan(0.75 / 2**0.5))), abs=0.1)


def test_direction_is_null_with_the_cortex_and_absent_without():
    assert Eye(Config(cortex=True)).step(SCENE, 0).events[-1].to_dict()["direction_deg"] is None
    assert "direction_deg" not in Eye().step(SCENE, 0).events[-1].to_dict()


def test_a_new_size_starts_afresh_and_counters_keep_rising():
    eye = Eye()
    eye.step(SCENE, 0)
    glance = eye.step(SCENE[:100, :50, 0], 1)
    fixation = glance.events[0]
    assert (glance.new_size, eye.hello().width, glance.fovea.shape) == (True, 50, (256, 256))
    assert (fixation.cause, fixation.id, fixation.seq, fixation.x) == ("start", 1, 2, 25)


def test_retuning_keeps_the_gaze_and_takes_effect():
    eye = Eye()
    glance = [eye.step(frame, tick / 30) for tick, frame in enumerate(clip())][-1]
    eye.config = eye.config.changed({"profile": "paper", "fovea_px": 64})
    after = eye.step(SCENE, 2)
    assert (after.x, after.y, after.fovea.shape) == (glance.x, glance.y, (64, 64, 3))
    assert eye.inspect().maps.radii_px[-1] == pytest.approx(127)


@pytest.mark.parametrize(
    ("frame", "t", "words"),
    [
        (SCENE / 255, 2, "uint8, not float64"),
        (SCENE.astype(np.uint16), 2, "uint8"),
        (SCENE[:0], 2, "empty"),
        (SCENE[..., :2], 2, "shape"),
        (SCENE[0, :, 0], 2, "shape"),
        (SCENE[None], 2, "shape"),
        (None, 2, "numpy array"),
        (np.zeros((1, 40_000), np.uint8), 2, "at most"),
        (SCENE, np.nan, "finite"),
        (SCENE, np.inf, "finite"),
        (SCENE, 10**400, "finite"),
        (SCENE, "2", "number"),
        (SCENE, 0.5, "went back"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_frame_or_time_is_refused_and_changes_nothing(frame, t, words):
    eye = Eye()
    eye.step(SCENE, 1)
    with pytest.raises(SaccadeError, match=words):
        eye.step(frame, t)
    assert eye.step(SCENE, 1.03).frame == 1


@pytest.mark.parametrize(
    "command",
    [
        lambda eye: eye.look(np.nan, 1),
        lambda eye: eye.look(641, 1),
        lambda eye: eye.lock(10, -5),
        lambda eye: eye.lock(10, 10, 0, 5),
        lambda eye: eye.lock(10, 10, 1e300, 5),
        lambda eye: eye.lock(10, 10, name="two\nlines"),
        lambda eye: eye.rename_target("nobody"),
        lambda eye: eye.save_target("nothing.npz"),
    ],
)
def test_a_bad_command_is_refused_and_changes_nothing(command):
    eye = Eye()
    eye.step(SCENE, 0)
    with pytest.raises(SaccadeError):
        command(eye)
    assert [event.type for event in eye.step(SCENE, 0.03).events] == ["gaze"]


def test_a_lock_owns_the_gaze_until_it_is_released():
    eye, demo = Eye(), DemoSource()
    eye.lock(*demo.things_at(0)["balloon"][:4], name="up")
    for tick in range(30):
        glance = eye.step(demo.frame_at(tick / 30), tick / 30)
    lock, gaze = glance.events
    assert (lock.target, lock.state, gaze.mode, gaze.x, gaze.y) == ("up", "locked", "lock", lock.x, lock.y)
    with pytest.raises(SaccadeError, match="release"):
        eye.look(1, 1)
    eye.rename_target("away")
    eye.release()
    later = [e for t in (1.0, 1.1) for e in eye.step(demo.frame_at(t), t).events if e.type == "lock"]
    assert [(event.target, event.state) for event in later] == [("away", "released")]


def test_a_pattern_near_the_gaze_is_centred_and_named_once():
    eye, demo = Eye(Config(when_still="rest")), DemoSource()
    x, y = demo.patterns_at(0)["anchor"]
    eye.use_templates(demo_templates())
    eye.look(x + 6, y - 5)
    events = [
        e for tick in range(20) for e in eye.step(demo.frame_at(0), tick / 30).events if e.type != "gaze"
    ]
    fixation, recognition = events[-2:]
    assert (fixation.cause, recognition.label) == ("pattern", "anchor")
    assert (fixation.x, fixation.y) == pytest.approx((x, y), abs=1.5)
    assert sum(event.type == "recognition" for event in events) == 1


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env={**os.environ, **environment}
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_the_eye_loads_no_web_framework_and_no_stage_that_is_off():
    loaded = python("import sys; from saccade_server import Eye; Eye(); print(*sys.modules)")
    assert "numba" in loaded
    assert not {"fastapi", "starlette", "uvicorn", "websockets", "typer"} & set(loaded)
    stages = ("vision.cortex", "targets.lock", "targets.population", "targets.hopfield")
    assert not {f"saccade_server.{stage}" for stage in stages} & set(loaded)


def test_kernels_run_where_no_cache_can_be_written():
    code = """
import numpy, tempfile
def refuse(*args, **options): raise PermissionError
tempfile.TemporaryFile = refuse  # how numba tries a folder; permissions would not stop root
from saccade_server.tracking.mouth_motion import deformation as kernel
stripes = numpy.tile(numpy.float32([0, 8]), 512)
print(round(kernel(stripes, stripes, 16.0, 16.0, (0.0, 0.4, 0.4))[1]), len(kernel.signatures))
"""
    assert python(code) == ["4", "1"]


def test_a_reset_forgets_the_scene_and_the_crop_while_the_counters_keep_rising():
    eye = Eye(Config(framing="close"))
    glances = [eye.step(frame, tick / 30) for tick, frame in enumerate(clip(60))]
    first, last = glances[0], glances[-1]
    assert last.x > 480 and last.mover and last.crop != first.crop
    eye.reset()
    fresh = eye.step(SCENE, 2)
    start = fresh.events[0]
    assert (start.x, start.y, start.cause) == (320, 240, "start")
    assert fresh.mover is None and fresh.crop == first.crop
    assert (start.frame, start.t, start.seq) == (60, 2, last.events[-1].seq + 1)
    assert start.id == sum(event.type == "fixation" for glance in glances for event in glance.events)


def test_a_reset_keeps_the_targets():
    eye = Eye()
    eye.lock(150, 120, 60, 60, name="disc")
    eye.step(SCENE, 0)
    eye.reset()
    glance = [eye.step(SCENE, tick / 30) for tick in range(1, 10)][-1]
    assert eye.targets == ["disc"] and glance.locks["disc"].state == "locked"
    assert (glance.x, glance.y) == pytest.approx((150, 120), abs=3)


def told(glance):
    return [(e.type, getattr(e, "cause", None) or getattr(e, "state", None)) for e in glance.events]


@profiles
def test_a_replaced_lock_is_released_before_the_gaze_lands_on_the_new_one(profile):
    eye = Eye(Config(profile=profile))
    eye.lock(200, 200, 60, 60, name="old")
    eye.step(SCENE, 0)
    eye.lock(400, 300, 60, 60, name="new")
    assert told(eye.step(SCENE, 0.04))[-5:] == [
        ("lock", "released"),
        ("saccade", None),
        ("fixation", "lock"),
        ("lock", "locked"),
        ("gaze", None),
    ]


def test_with_a_preferred_label_a_new_lock_brings_no_look_at_motion():
    eye = Eye(Config(prefer="face"))
    *before, last = clip(20)
    for tick, frame in enumerate(before):
        eye.step(frame, tick / 30)
    eye.lock(500, 380, 60, 60)
    assert [cause for kind, cause in told(eye.step(last, 19 / 30)) if kind == "fixation"] == ["lock"]


def test_the_turns_among_locks_go_on_after_a_reset():
    eye = Eye()
    eye.lock(200, 200, 60, 60, name="first")
    eye.lock(400, 300, 60, 60, name="second", add=True)
    for tick in range(40):
        eye.step(SCENE, tick / 10)
    eye.reset()
    assert eye.step(SCENE, 4).x == pytest.approx(400, abs=2)
