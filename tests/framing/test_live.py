import numpy as np
import pytest

from saccade_server import Config, Eye
from saccade_server.eye import framer
from saccade_server.framing import LOOK_AHEAD_S, Lens
from saccade_server.outputs.pictures.cropping import framed_picture
from tests.faces import room, scene_with

PORTRAIT = scene_with(room(), (150, 140, 50))


def test_settings_change_the_crop_between_frames():
    eye, ticks = Eye(), iter(range(999))

    def after(frames, **changes):
        eye.config = eye.config.changed(changes)
        return [eye.step(PORTRAIT, next(ticks) / 10) for _ in range(frames)]

    off = after(3)[-1]
    assert "crop" not in off.events[-1].to_dict()
    assert np.array_equal(framed_picture(off), PORTRAIT)

    tall = after(1, framing="full", aspect="9:16")[-1]
    left, top, width, height = tall.events[-1].crop
    assert (left + width / 2, top, width, height) == pytest.approx((150, 0, 202, 360), abs=15)
    assert np.array_equal(framed_picture(tall), PORTRAIT[:, int(left) : int(left + width)])

    closing = after(60, framing="close")
    heights = [glance.crop[3] for glance in closing]
    assert heights[-1] < 220 and abs(np.diff(heights)).max() < 20
    assert {framed_picture(glance).shape for glance in closing} == {(360, 202, 3)}
    assert framed_picture(closing[-1], 90).shape[0] == 90

    _, _, width, height = after(1, aspect="1:1")[-1].crop
    assert width == height
    assert after(1, framing="off")[-1].crop is None


@pytest.mark.parametrize(("most_pixels", "most_held"), [(1 << 28, 10 * LOOK_AHEAD_S), (5 * 64 * 48, 5)])
def test_looking_ahead_holds_few_frames_and_loses_none(monkeypatch, most_pixels, most_held):
    monkeypatch.setattr(framer, "MAX_HELD_PIXELS", most_pixels)
    eye, seen = Eye(Config(faces=False)), []

    def glances():
        for tick in range(80):
            seen.append(tick)
            yield eye.step(np.full((48, 64) if tick < 50 else (64, 48), 90, np.uint8), tick / 10)

    ahead = framer.LookAhead(lambda *size: Lens(size, 1), lambda *size: (48, 48))
    watched = ((ahead.watch(glance), glance) for glance in glances())
    given = [
        (glance.frame, seen[-1] - glance.frame, framing.crops[0][2:])
        for framing, glance in ahead.framed(watched, pictures=True)
    ]
    frames, delays, sizes = zip(*given, strict=True)
    assert frames == tuple(range(80))
    assert most_held <= max(delays) <= most_held + 1
    assert set(sizes) == {(48, 48)}


def test_a_lock_on_a_face_is_framed_as_the_face_is():
    plain, locked = (Eye(Config(framing="medium")) for _ in range(2))
    locked.lock(150, 140, 50, 66)
    crops = [[eye.step(PORTRAIT, tick / 10).crop for tick in range(60)][-1] for eye in (plain, locked)]
    assert locked.targets and crops[1] == pytest.approx(crops[0], abs=30)


def test_a_released_lock_gives_the_picture_back_at_once():
    eye = Eye(Config(framing="full", aspect="9:16"))
    eye.lock(520, 200, 80, 80)
    assert [eye.step(PORTRAIT, tick / 10).crop for tick in range(20)][-1][0] > 350
    eye.release()
    assert [eye.step(PORTRAIT, tick / 10).crop for tick in range(20, 30)][-1][0] < 100
