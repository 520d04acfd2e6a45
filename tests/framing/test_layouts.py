"""Layouts and flashes, on encoded video."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest

from saccade_server.files.frame import Frame
from saccade_server.framing.content import content_of
from saccade_server.framing.flashes import without_flashes
from saccade_server.geometry import Box, Rect
from saccade_server.sources import TimedFrame
from tests.faces import room, scene_with
from tests.media import read_video, write_video
from tests.support import backdrop, saccade

QUICK = {"preset": "ultrafast", "crf": "14"}
WHOLE = Rect(0, 0, 640, 360)
BLUE = 200, 20, 20
WORDS = "Measure first, and then decide what to build"


def lettered(picture, text, y, scale=0.8, colour=BLUE, x=None):
    picture = picture.copy()
    font = cv2.FONT_HERSHEY_SIMPLEX
    x = (640 - cv2.getTextSize(text, font, scale, 2)[0][0]) // 2 if x is None else x
    cv2.putText(picture, text, (x, y), font, scale, colour, 2 if scale > 0.5 else 1, cv2.LINE_AA)
    return picture


def captioned(picture, text=WORDS):
    picture = picture.copy()
    picture[305:345] //= 4
    return lettered(picture, text, 332, 0.7, (255, 255, 255))


def plain(level=245):
    return np.full((360, 640, 3), level, np.uint8)


def talking(t, *places):
    return scene_with(room(), *[(x, 150, 70, round(abs(np.sin(9 * t)), 1)) for x in places])


def shots_of(reframe, frames, *flags):
    write_video("a.mp4", frames, fps=10, options=QUICK)
    assert reframe("a.mp4", "--aspect", "9:16", "--plan", "p.json", *flags).stderr == ""
    return json.loads(Path("p.json").read_text())["shots"]


def screencast():
    screen = plain(30)
    for row in range(9):
        screen = lettered(screen, WORDS[: 20 + row * 7 % 24], 30 + 22 * row, 0.45, (220, 220, 220), x=20)
    screen[250:, 500:] = scene_with(room(), (70, 50, 36))[:110, :140]
    return screen


@pytest.mark.parametrize(
    ("picture", "least_width"),
    [
        (lettered(plain(), WORDS, 150), 500),
        (lettered(plain(20), "RESULTS", 200, 3.5, (255, 255, 255)), 400),
        (cv2.circle(cv2.circle(plain(), (100, 180), 60, BLUE, 3), (540, 180), 60, BLUE, 3), 550),
        (captioned(backdrop(640, 360)), 450),
        (captioned(room(), "I do agree"), 90),
        (screencast(), 600),
    ],
    ids=["slide", "title", "diagram", "caption", "short caption", "screencast"],
)
def test_text_and_slides_are_found(picture, least_width):
    assert content_of(Frame(picture), WHOLE, []).width >= least_width


def test_a_scene_a_railing_a_logo_and_a_presenter_on_white_are_no_slides():
    railing = room()
    railing[280:300, ::6] = 0
    logo = lettered(room(), "NEWS 24", 30, 0.6, (0, 0, 0), x=530)
    for picture in (backdrop(640, 360), railing, logo, plain()):
        assert content_of(Frame(picture), WHOLE, []) is None
    assert content_of(Frame(scene_with(plain(), (320, 150, 70))), WHOLE, [Box(320, 150, 70, 90)]) is None


def test_captions_are_shown_whole_through_their_pauses_and_then_the_face_fills_the_picture(reframe):
    frames = [talking(n / 10, 480) for n in range(110)]
    frames = [captioned(frame) if n < 20 or 35 <= n < 55 else frame for n, frame in enumerate(frames)]
    fit, fill = shots_of(reframe, frames, "--layout", "auto")
    assert (fit["layout"], fill["layout"]) == ("fit", "fill")
    assert 5.5 <= fit["end_s"] <= 6.2


def test_a_caption_that_the_crop_holds_changes_nothing(reframe):
    frames = [captioned(talking(n / 10, 320), "I do agree") for n in range(20)]
    assert [shot["layout"] for shot in shots_of(reframe, frames, "--layout", "auto")] == ["fill"]


@pytest.mark.parametrize("layout", ["fit", "auto"])
def test_black_bars_that_hold_a_subtitle_are_kept(reframe, layout):
    boxed = np.zeros((360, 640, 3), np.uint8)
    boxed[50:310] = talking(0, 480)[50:310]
    frames = [lettered(boxed, WORDS, 344, 0.6, (255, 255, 255)) if n > 4 else boxed for n in range(20)]
    (shot,) = shots_of(reframe, frames, "--layout", layout)
    assert shot["panes"] == [{"keys": [{"t": 0, "crop": [0, 0, 640, 360]}]}]
    (shot,) = shots_of(reframe, [boxed] * 3, "--layout", "fit")
    assert shot["panes"][0]["keys"][0]["crop"] == [0, 50, 640, 260]


def test_an_upright_video_between_black_bars_fills_the_output(reframe):
    boxed = cv2.copyMakeBorder(backdrop(202, 360), 0, 0, 218, 220, cv2.BORDER_CONSTANT)
    shots_of(reframe, [boxed] * 3, "--layout", "fit", "--out", "b.mp4")
    assert cv2.absdiff(read_video("b.mp4")[0][0], backdrop(202, 360)).mean() < 6


def test_a_grid_of_faces_is_shown_whole(reframe):
    frames = [
        scene_with(room(), *[(x, y, 50, n % 3 / 2 * (x == y + 80)) for x in (160, 480) for y in (80, 260)])
        for n in range(30)
    ]
    assert [shot["layout"] for shot in shots_of(reframe, frames, "--layout", "AUTO")] == ["fit"]


@pytest.mark.parametrize("codec", ["libx264", "ffv1"], ids=["yuv", "bgr"])
def test_fit_shows_the_whole_picture_on_a_dim_blurred_ground(reframe, codec):
    picture = cv2.GaussianBlur(backdrop(320, 180), (0, 0), 1.5)
    write_video("a.mkv", [picture] * 2, codec=codec, options=QUICK if codec == "libx264" else None)
    reframe("a.mkv", "--size", "160x320", "--layout", "fit", "--out", "b.mp4")
    shown = read_video("b.mp4")[0][0]
    assert (
        cv2.absdiff(shown[114:204], cv2.resize(picture, (160, 90), interpolation=cv2.INTER_AREA)).mean() < 5
    )
    ground = shown[:110].astype(int)
    assert 0.4 < ground.mean() / picture.mean() < 0.7
    assert abs(np.diff(ground, axis=1)).max() < 10


@pytest.mark.parametrize(("size", "axis"), [("180x320", 0), ("320x180", 1)])
def test_split_shows_each_of_two_people_in_a_pane_also_from_a_pipe(tmp_path, size, axis):
    shirts = (200, 30, 30), (30, 30, 200)
    looks = (90, 130, 180), False, (28, 32, 42)
    frames = [
        scene_with(
            room(), *[(x, 150, 70, n % 2, *looks, shirt) for x, shirt in zip((120, 520), shirts, strict=True)]
        )
        for n in range(12)
    ]
    with write_video(tmp_path / "a.ts", frames, fps=10, options=QUICK).open("rb") as pipe:
        flags = "--size", size, "--layout", "split", "--out", "b.mp4", "--plan", "p.json"
        done = saccade("reframe", "-", *flags, stdin=pipe, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert [shot["layout"] for shot in json.loads((tmp_path / "p.json").read_text())["shots"]] == ["split"]
    for frame in read_video(tmp_path / "b.mp4")[0]:
        panes = np.split(frame.astype(int), 2, axis)
        shares = [[(abs(pane - shirt).max(axis=2) < 25).mean() for shirt in shirts] for pane in panes]
        assert np.array_equal(np.greater(shares, 0.02), np.eye(2))


def test_the_limit_on_enlargement_is_named_where_it_overrides_the_framing(reframe):
    write_video(
        "a.mp4", [scene_with(room(), (320, 150, 45, n % 2)) for n in range(12)], fps=10, options=QUICK
    )
    flags = "a.mp4", "--plan", "p.json", "--size"
    assert "wider than --framing close" in reframe(*flags, "540x960", "--framing", "close").stderr
    assert reframe(*flags, "90x160", "--framing", "close").stderr == ""
    assert reframe(*flags, "540x960").stderr == ""


def test_flashes_of_light_move_nothing_and_are_still_in_the_video(reframe):
    def frame(n):
        picture = scene_with(room(), (120, 150, 60, abs(np.sin(0.9 * n)).round(1)), (420, 150, 75)) // 2
        return cv2.add(picture, (255 if n % 8 == 6 else 110 if n % 8 == 7 else 0,) * 3)

    (shot,) = shots_of(reframe, map(frame, range(53)), "--out", "b.mp4")
    (key,) = shot["panes"][0]["keys"]
    assert key["crop"][0] < 60
    assert read_video("b.mp4")[0][6].min() > 240


@pytest.mark.parametrize(
    ("levels", "seen"),
    [
        ([50, 250, 120, 52, 50], [50, 50, 50, 52, 50]),
        ([100, 0, 100, 200, 100], [100] * 5),
        ([50, *[200] * 7, 50], [50, *[200] * 7, 50]),
        ([50, 200, 200], [50, 200, 200]),
        ([50, 150, 250, 150, 150, 150, 150, 150], [50, *[150] * 7]),
    ],
)
def test_only_a_change_of_brightness_that_is_soon_undone_is_a_flash(levels, seen):
    frames = [TimedFrame(np.full((9, 16), level, np.uint8), n / 10) for n, level in enumerate(levels)]
    found = list(without_flashes(frames))
    assert [timed for timed, _ in found] == frames
    assert [frame.pixels[0, 0] for _, frame in found] == seen


@pytest.mark.parametrize(("seed", "is_hidden"), [(0, True), (1, False)], ids=["flash", "cutaway"])
def test_a_short_bright_shot_of_another_scene_is_no_flash(seed, is_hidden):
    pictures = [room() // 2] * 2 + [room(seed=seed) // 2 + 60] * 4 + [room() // 2]
    frames = [TimedFrame(picture, n / 10) for n, picture in enumerate(pictures)]
    assert [seen is not timed.frame for timed, seen in without_flashes(frames)][2:6] == [is_hidden] * 4
