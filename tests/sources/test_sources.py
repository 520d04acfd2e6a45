import os
import shutil
import struct
import subprocess

import av
import cv2
import numpy as np
import pytest
from PIL import Image

from saccade_server.sources import make_source
from saccade_server.sources.clocks import FileClock, frame_rate
from tests.media import moving_square, read_video, write_video
from tests.support import assert_refused, backdrop, program, saccade

SMALL = (96, 64)
CONTAINERS = {
    "v.mp4": {"movflags": "faststart"},
    "fragments.mp4": {"movflags": "frag_keyframe+empty_moov", "options": {"g": "10"}},
    "v.mkv": {},
    "streamed.mkv": {"live": "1"},
    "v.avi": {"codec": "mjpeg"},
    "v.flv": {},
    "v.ts": {},
    "v.wmv": {"codec": "wmv2"},
}


def read_all(path, **how):
    with make_source(str(path), **how) as source:
        frames = list(source)
    return [frame.image for frame in frames], [frame.t for frame in frames], source


def ffmpeg(*args):
    subprocess.run([program("ffmpeg"), "-v", "error", *map(str, args)], check=True)


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_whole_file_gives_no_warning_and_a_cut_one_its_start_and_a_warning(analyze, tmp_path, name):
    path = write_video(tmp_path / name, moving_square(100, SMALL), **CONTAINERS[name])
    whole = analyze(name)
    assert [event["t"] for event in whole.events("gaze")] == pytest.approx(np.arange(100) / 25, abs=0.001)
    assert (whole.events("hello")[0]["fps"], whole.stderr) == (25, "")

    os.truncate(path, path.stat().st_size * 3 // 4 | 1)
    cut = analyze(name)
    assert 20 < len(cut.events("gaze")) < 100
    assert cut.events("gaze")[:15] == whole.events("gaze")[:15]
    assert cut.stderr.startswith(f"saccade: warning: {name} is cut off")
    assert cut.stderr.count("\n") == 1


@pytest.mark.parametrize("name", ["v.mp4", "v.mkv", "v.avi"])
def test_a_download_that_stopped_in_reserved_space_gives_a_warning(tmp_path, name):
    path = write_video(tmp_path / name, moving_square(100), **CONTAINERS[name])
    size = path.stat().st_size
    os.truncate(path, size * 3 // 4)
    os.truncate(path, size)
    _, times, source = read_all(path)
    assert 20 < len(times) < 100
    assert "cut off" in source.warning


def test_reading_goes_on_past_damage(tmp_path):
    path = write_video(tmp_path / "v.mp4", moving_square(100, SMALL), options={"g": "10"})
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 2000] = b"\xff" * 2000
    path.write_bytes(data)
    _, times, source = read_all(path)
    assert len(times) < 100
    assert times[-1] == pytest.approx(3.96)
    assert "damaged" in source.warning


def test_a_longer_sound_track_is_not_taken_for_damage(tmp_path, clip):
    ffmpeg("-i", clip, "-f", "lavfi", "-i", "sine=d=6", "-c:v", "copy", "-c:a", "flac", tmp_path / "v.mkv")
    _, times, source = read_all(tmp_path / "v.mkv")
    assert (len(times), source.warning) == (50, None)


@pytest.mark.parametrize("name", ["v.mp4", "v.mkv"])
def test_each_frame_of_a_variable_rate_video_keeps_its_time(tmp_path, name):
    stamps = [0, 0.02, 0.04, 0.3, 0.32, 1.5, 1.55, 1.6, 1.61, 2.0]
    _, times, _ = read_all(write_video(tmp_path / name, moving_square(10, SMALL), [10 + t for t in stamps]))
    assert times == pytest.approx(stamps, abs=0.001)


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        ([5, 5.1, 5.2, None, None], [0, 0.1, 0.2, 0.3, 0.4]),  # none for the last frames
        ([None, None, 7, 7.3], [0, 0.1, 0.2, 0.5]),
        ([0, 0.1, 0.1, 0.2, 0.3], [0, 0.1, 0.15, 0.2, 0.3]),  # a repeat causes no drift
        ([0, 3, 0, 0.1, 0.5], [0, 3, 3.1, 3.2, 3.6]),  # two files joined
        ([-0.1, 0, 0.3], [0, 0.1, 0.4]),
    ],
)
def test_unusable_stamps_are_mended(stamps, expected):
    assert list(map(FileClock(10).time_of, stamps)) == pytest.approx(expected)


@pytest.mark.parametrize(("claim", "expected"), [(0, 25), (1000, 25), (50, 25), (24.975, 24.975)])
def test_the_claimed_rate_is_only_a_hint(claim, expected):
    assert frame_rate([0, 0.04, 0.08, 0.5, 0.54], claim) == expected


def test_phone_video_is_upright(tmp_path, clip):
    data = bytearray(clip.read_bytes())
    matrix = data.index(b"tkhd") + 44
    data[matrix : matrix + 20] = struct.pack(">5i", 0, 1 << 16, 0, -1 << 16, 0)  # a quarter turn clockwise
    (tmp_path / "phone.mp4").write_bytes(data)
    upright = cv2.rotate(read_all(clip)[0][0], cv2.ROTATE_90_CLOCKWISE)
    np.testing.assert_array_equal(read_all(tmp_path / "phone.mp4")[0][0], upright)


def test_interlaced_video_gives_its_real_pixels(tmp_path):
    path = write_video(tmp_path / "v.ts", moving_square(5), options={"flags": "+ildct+ilme"})
    with av.open(path) as video:
        assert next(video.decode(video=0)).interlaced_frame
    assert cv2.absdiff(read_all(path)[0][2], read_video(path)[0][2]).mean() < 3


@pytest.mark.parametrize(
    "name", ["a b.mp4", "vidéo 東京.MP4", "f%d.mp4", "12:30.mp4", "concat:a.mp4", "no ending"]
)
def test_odd_names(analyze, clip, name):
    shutil.copy(clip, name)
    done = analyze(name, "--duration", 0.2)
    assert [event["source"] for event in done.events("gaze")] == [name] * 5


def test_a_name_that_is_not_utf8(analyze, clip):
    shutil.copy(clip, os.fsdecode(b"caf\xe9.mp4"))
    assert analyze(os.fsdecode(b"caf\xe9.mp4")).events("gaze")[49]["source"] == r"caf\xe9.mp4"


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("empty.mp4", b"", "is empty"),
        ("notes.txt", b"FFmpeg can play text.\n" * 2000, "no video"),
        ("notes.mp4", b"Not a video.\n" * 100, "no video"),
        ("dump.bin", bytes(range(250)) * 160, "no video"),
        ("empty.png", b"", "not a picture"),
        ("absent.mp4", None, "No such file"),
        ("absent.jpg", None, "No such file"),
        ("n" * 300, None, "too long"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_is_no_video_gets_one_line(analyze, tmp_path, name, data, cause):
    if data is not None:
        (tmp_path / name).write_bytes(data)
    done = analyze(name, "--format", "csv")
    assert_refused(done, name, cause)
    assert done.stdout == ""


def test_sound_is_refused_even_with_a_cover(analyze):
    cv2.imwrite("cover.jpg", backdrop(*SMALL))
    ffmpeg("-f", "lavfi", "-i", "sine=d=1", "sound.mp4")
    ffmpeg("-i", "sound.mp4", "-i", "cover.jpg", "-map", 0, "-map", 1, "song.mp3")
    for name in ("sound.mp4", "song.mp3"):
        assert_refused(analyze(name), name, "only sound")


def test_a_recording_without_its_index_is_called_cut_off(tmp_path, clip):
    (tmp_path / "v.mp4").write_bytes(clip.read_bytes()[:5000])
    # In a process of its own, where nothing but the command can have silenced FFmpeg.
    env = {name: value for name, value in os.environ.items() if not name.startswith("OPENCV")}
    assert_refused(saccade("analyze", tmp_path / "v.mp4", env=env), "cut off")


def test_a_fragmented_recording_survives_a_cut_anywhere_in_its_last_fragment(tmp_path):
    path = write_video(tmp_path / "v.mp4", moving_square(30, SMALL), **CONTAINERS["fragments.mp4"])
    start = path.read_bytes().rindex(b"moof")
    for size in range(start + 300, start + 4, -17):
        os.truncate(path, size)
        _, times, source = read_all(path)
        assert len(times) >= 20
        assert "cut off" in source.warning


@pytest.mark.parametrize(("width", "height"), [(1, 1), (3, 500), (7680, 4320)])
def test_frames_from_one_pixel_to_8k(analyze, tmp_path, width, height):
    frames = [np.full((height, width, 3), 60 * index, np.uint8) for index in range(2)]
    write_video(tmp_path / "v.avi", frames, codec="mjpeg" if width > 3 else "ffv1")
    done = analyze("v.avi", "--plot", "plot.png")
    assert [(hello["width"], hello["height"]) for hello in done.events("hello")] == [(width, height)]
    assert len(done.events("gaze")) == 2


def test_a_folder_plays_in_natural_order_past_stray_and_broken_files(tmp_path):
    for number in (1, 2, 9, 10, 11):
        cv2.imwrite(str(tmp_path / f"frame{number}.png"), np.full((4, 4), number, np.uint8))
    for stray in ("thumbnail.png", "preview_2x.png"):
        cv2.imwrite(str(tmp_path / stray), np.zeros((2, 2), np.uint8))
    for stray in ("frame3.png", "._frame1.png", "Thumbs.db", "notes 1.txt"):
        (tmp_path / stray).write_text("x")
    (tmp_path / "frame5.png").mkdir()
    images, times, source = read_all(tmp_path, fps=10)
    assert [image[0, 0] for image in images] == [1, 2, 9, 10, 11]
    assert times == [0, 0.1, 0.3, 0.4, 0.5]
    assert "frame3.png" in source.warning


def test_a_change_of_size_brings_another_hello(analyze, tmp_path):
    for number, size in enumerate([SMALL, SMALL, (40, 50)]):
        cv2.imwrite(f"{number}.png", backdrop(*size))
    assert [(hello["width"], hello["height"]) for hello in analyze(".").events("hello")] == [SMALL, (40, 50)]


def test_a_folder_with_nothing_to_read(analyze, tmp_path):
    (tmp_path / "frames").mkdir()
    assert_refused(analyze("frames"), "frames", "no pictures")
    for name in ("1.png", "2.png"):
        (tmp_path / "frames" / name).touch()
    assert_refused(analyze("frames"), "no frame in frames")


@pytest.mark.parametrize("name", ["a.gif", "a.png", "a.webp", "a.tif"])
def test_animations_and_stacks_give_every_frame(tmp_path, name):
    first, *rest = (Image.new("L", SMALL, level) for level in (0, 100, 200))
    first.save(tmp_path / name, save_all=True, append_images=rest, duration=[50, 200, 50], lossless=True)
    images, times, _ = read_all(tmp_path / name, fps=10)
    assert [image.mean() for image in images] == [0, 100, 200]
    assert times == ([0, 0.1, 0.2] if name == "a.tif" else [0, 0.05, 0.25])


@pytest.mark.parametrize("name", ["photo%d.jpg", "photo"])
def test_a_picture_lasts_its_duration(analyze, tmp_path, name):
    (tmp_path / name).write_bytes(cv2.imencode(".jpg", backdrop(*SMALL))[1])
    assert len(analyze(name, "--duration", 1.5).events("gaze")) == 45
    assert len(analyze(name, "--fps", 5).events("gaze")) == 20


def test_a_source_starts_again_when_reopened(clip):
    source = make_source(str(clip))
    for _ in range(2):
        with source:
            assert [frame.t for frame in source][::49] == [0, 1.96]
