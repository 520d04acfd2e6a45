import csv
import json
import shutil
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
from PIL import Image, ImageCms

from tests.faces import room, scene_with
from tests.media import contents, moving_square, read_video, write_video
from tests.support import assert_refused, backdrop

PORTRAIT = scene_with(room(), (520, 150, 60))
QUICK = {"preset": "ultrafast", "crf": "12"}


def crops_of(done):
    return np.array([event["crop"] for event in done.events("gaze")])


def assert_shows(path, frames, crops):
    for shown, frame, (x, y, w, h) in zip(
        read_video(path)[0], frames, crops.round().astype(int), strict=True
    ):
        small = [
            cv2.resize(p, (18, 32), interpolation=cv2.INTER_AREA)
            for p in (shown, frame[y : y + h, x : x + w])
        ]
        assert cv2.absdiff(*small).mean() < 4


def test_a_talk_is_cut_to_whoever_speaks_as_they_start(reframe):
    def frame(t):
        mouth = abs(np.sin(9 * t))
        return scene_with(room(), (130, 150, 70, mouth * (t < 3)), (500, 150, 70, mouth * (t >= 3)))

    frames = [frame(tick / 20) for tick in range(130)]
    write_video("talk.mp4", frames, fps=20, options=QUICK)
    crops = crops_of(reframe("talk.mp4", "--aspect", "9:16", "--out", "tall.mp4", "--events", "-"))
    (cut,) = np.flatnonzero(np.diff(crops[:, 0])) + 1
    assert cut / 20 == pytest.approx(3, abs=0.5)
    assert crops[[0, -1], 0] + 101 == pytest.approx((130, 500), abs=25)
    assert_shows("tall.mp4", frames, crops)


@pytest.mark.parametrize("lock", [[], ["--lock", "30,60,40,56"]], ids=str)
def test_the_fovea_video_cuts_where_the_source_does(analyze, lock):
    walls, thing = [backdrop(320, 180, 1), backdrop(320, 180, 2) // 2], 255 - backdrop(40, 56, 3) // 2
    thing[8:48:8], thing[:, 10:30:6] = 0, 0
    frames = [walls[n // 25 % 2].copy() for n in range(75)]
    lefts = np.array([(30, 250)[n // 25 % 2] + round(6 * np.sin(n / 3)) for n in range(75)])
    for frame, left in zip(frames, lefts, strict=True):
        frame[60:116, left : left + 40] = thing
    write_video("edit.mp4", frames, options=QUICK)
    crops = crops_of(analyze("edit.mp4", *lock, "--fovea-video", "a.mp4", "--fovea-size", "100x120"))
    assert ((crops[:, 0] <= lefts) & (lefts + 40 <= crops[:, 0] + 100)).all()
    assert (crops[:, 2:] == (100, 120)).all()
    assert_shows("a.mp4", frames, crops)


def test_a_fovea_size_beyond_the_frame_gives_the_largest_crop_enlarged(analyze, clip):
    crops = crops_of(analyze(clip, "--duration", 0.2, "--fovea-video", "a.mp4", "--fovea-size", "360x720"))
    assert (crops[:, 2:] == (120, 240)).all()
    assert read_video("a.mp4")[0][0].shape == (720, 360, 3)


def test_black_bars_stay_out(reframe):
    frames = [
        cv2.copyMakeBorder(frame, 30, 30, 0, 0, cv2.BORDER_CONSTANT)
        for frame in moving_square(10, (320, 180))
    ]
    reframe(write_video("a.mp4", frames), "--aspect", "1:1", "--out", "b.mp4")
    assert min(frame[[0, -1]].mean(axis=(1, 2)).min() for frame in read_video("b.mp4")[0]) > 60


@pytest.mark.parametrize(
    ("pixels", "space", "turns", "wide"),
    [
        ("yuv420p", 1, 0, 1),
        ("yuvj422p", 6, 0, 1),
        ("yuv420p10le", 1, 1, 1),
        ("yuv444p", 6, 3, 1),
        ("yuv420p", 6, 0, 2),
    ],
)
def test_colour_and_shape_survive_every_kind_of_frame(reframe, pixels, space, turns, wide):
    picture = np.clip(backdrop(160, 120) * (0.2, 1.6, 0.9), 0, 255).astype(np.uint8)
    stored = av.VideoFrame.from_ndarray(np.ascontiguousarray(np.rot90(picture, turns)), "bgr24")
    with av.open("a.mp4", "w") as video:
        stream = video.add_stream(
            "libx264", 25, QUICK, width=stored.width, height=stored.height, pix_fmt=pixels
        )
        stream.codec_context.colorspace, stream.codec_context.sample_aspect_ratio = space, Fraction(wide)
        stream.set_display_rotation(-90 * turns)
        video.mux([*stream.encode(stored.reformat(format=pixels, dst_colorspace=space)), *stream.encode()])
    crops = crops_of(reframe("a.mp4", "--size", "90x160", "--out", "b.mp4", "--events", "-"))
    assert crops[0, 2] * wide / crops[0, 3] == pytest.approx(9 / 16, abs=0.02)
    assert_shows("b.mp4", [picture], crops)


def test_a_photo_gives_a_photo_of_its_face_with_its_colour_profile(reframe):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(PORTRAIT[..., ::-1]).save("é.png", icc_profile=profile)
    done = reframe("é.png", "--aspect", "4:5", "--out", "b.PNG", "--events", "b.csv")
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    with Path("b.csv").open(encoding="utf-8") as table:
        (left,) = {int(float(row["crop_left"])) for row in csv.DictReader(table)}
    assert left > 320
    with Image.open("b.PNG") as photo:
        assert np.array_equal(np.asarray(photo)[..., ::-1], PORTRAIT[:, left : left + 288])
        assert photo.info["icc_profile"] == profile


def test_a_folder_gives_each_photo_and_video_once(reframe, clip):
    Path("phone/may").mkdir(parents=True)
    shutil.copy(clip, "phone/IMG_1.mp4")
    for name in ("IMG_1.jpg", "may/IMG_2.JPG", "may/IMG_3.JPG", "may/IMG_4.ppm"):
        cv2.imwrite(f"phone/{name}", backdrop(64, 48))
    options = "phone", "--aspect", "1:1", "--duration", 0.2, "--out", "phone/square"
    assert reframe(*options).stderr.endswith("saccade: 5 done, 0 already finished, 0 failed\n")
    written = ["IMG_1.jpg", "IMG_1.mp4", "may/IMG_2.JPG", "may/IMG_3.JPG", "may/IMG_4.png"]
    assert sorted(contents(Path("phone/square"))) == written
    assert reframe(*options).stderr.endswith("saccade: 0 done, 5 already finished, 0 failed\n")
    assert reframe(*options, "--size", "32x32", "--events", "numbers").stderr.endswith(
        "saccade: 5 done, 0 already finished, 0 failed\n"
    )
    assert json.loads(Path("numbers/may/IMG_2.jsonl").read_text().splitlines()[-1])["crop"][2:] == [48, 48]

    reframe("phone/may", "--out", "frames.mp4")
    assert len(read_video("frames.mp4")[0]) == 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--aspect", "tall"], "9:16"),
        (["--aspect", "9:16", "--size", "640x360"], "not the shape"),
        (["--size", "101x50"], "--size needs even"),
        (["--framing", "off"], "full, close, medium or group"),
        (["--events", "b.png"], "--events writes a table"),
        (["--events", "b.xlsx"], ".csv"),
        (["--out", "b.avi"], ".mp4"),
        (["--out", "b.jpg"], "not a photo"),
        (["--out", "a.mp4"], "would replace the input"),
        (["other.mp4"], "--out must be a folder"),
    ],
    ids=str,
)
def test_a_mistake_gets_one_line_and_writes_nothing(reframe, tmp_path, clip, options, cause):
    assert_refused(reframe(shutil.copy(clip, "a.mp4"), "--out", "b.mp4", *options), cause)
    assert [path.name for path in tmp_path.iterdir()] == ["a.mp4"]
