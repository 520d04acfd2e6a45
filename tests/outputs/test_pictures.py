import base64
import re
import sys
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

from saccade_server.events import Fixation, Gaze, Hello, Lock, Subject
from saccade_server.files.frame import Frame
from saccade_server.outputs.pictures.annotated import AnnotatedVideo
from saccade_server.outputs.pictures.plot import Plot
from tests.browser import chromium
from tests.media import looking, moving_square, read_video, story, write_video
from tests.support import assert_refused

UNEVEN = [0, 0.04, 0.08, 0.12, 0.5, 0.52, 0.9, 0.94, 0.98, 1.02]
# Blue tells the column and green the row, so a crop shows where it was cut.
RULER = np.dstack(
    [*np.meshgrid(np.linspace(0, 255, 320), np.linspace(0, 255, 240)), np.full((240, 320), 128)]
).astype(np.uint8)
PLAY = """async ([data, seek]) => {
    const video = document.createElement("video");
    const until = (name) => new Promise((done, fail) => {
        video.addEventListener(name, done, { once: true });
        video.onerror = () => fail(video.error.message);
    });
    Object.assign(video, { muted: true, src: "data:video/mp4;base64," + data });
    await until("loadeddata");
    const canvas = new OffscreenCanvas(1, 1).getContext("2d");
    let colour = [0, 0, 0, 0];
    // On a busy machine, "seeked" may fire with no frame to draw yet, which leaves the canvas transparent.
    for (let tries = 0; tries < 50 && !colour[3]; tries++) {
        await new Promise((done) => setTimeout(done, 10 * tries));
        video.currentTime = seek;
        await until("seeked");
        canvas.drawImage(video, video.videoWidth - 3, 2, 1, 1, 0, 0, 1, 1);
        colour = [...canvas.getImageData(0, 0, 1, 1).data];
    }
    video.playbackRate = 4;
    await Promise.all([until("ended"), video.play()]);
    return [video.videoWidth, video.videoHeight, video.duration, colour];
}"""


def feed(kind, path, image, frames, **how):
    with path.open("wb") as file, kind(path, lambda _: file, **how) as sink:
        for events in frames:
            sink.see(Frame(image))
            sink.write(events)
    return path


def watching(points):
    """The events of a gaze that visits these points at 25 fps, landing wherever it moves."""
    for index, point in enumerate(points):
        fields = looking("a", index, index / 25, *point)
        events = [] if index else [Hello(source="a", width=320, height=240, fps=25, profile="default")]
        if not index or point != points[index - 1]:
            events.append(Fixation(**fields, id=index, strength=1, cause="motion"))
        yield [*events, Gaze(**fields, mode="hold")]


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv", ".webm"])
def test_both_videos_keep_each_frames_time(analyze, tmp_path, suffix):
    write_video(tmp_path / "in.mkv", moving_square(10, (161, 121)), UNEVEN, codec="ffv1")
    done = analyze(
        "in.mkv", "--render", "é" + suffix, "--fovea-video", "%d" + suffix, "--fovea-size", "36x64"
    )
    assert (re.sub(r',"crop":\[.*?\]', "", done.stdout), done.stderr) == (analyze("in.mkv").stdout, "")
    for name, shape in (("é", (122, 162, 3)), ("%d", (64, 36, 3))):
        frames, times = read_video(tmp_path / (name + suffix))
        assert times == pytest.approx(UNEVEN, abs=0.001)
        assert frames[0].shape == shape


def test_chromium_plays_both_videos_at_the_right_time_and_colour(analyze, tmp_path):
    frames = [np.full((720, 1280, 3), (40, 200, 25 * index), np.uint8) for index in range(10)]
    write_video(tmp_path / "in.mkv", frames, UNEVEN, codec="ffv1")
    analyze("in.mkv", "--render", "a.mp4", "--fovea-video", "b.mp4", "--fovea-size", "180x320")
    analyze("in.mkv", "--fovea-video", "c.webm")
    with chromium() as browser:
        page = browser.new_page()
        for name, size in (("a.mp4", [1280, 720]), ("b.mp4", [180, 320]), ("c.webm", [256, 256])):
            *shown, duration, colour = page.evaluate(
                PLAY, [base64.b64encode(Path(name).read_bytes()).decode(), 0.4]
            )
            assert shown == size
            assert duration == pytest.approx(1.06, abs=0.002)
            assert colour == pytest.approx([75, 200, 40, 255], abs=6)  # the fourth frame lasts until 0.5 s


def test_wide_pixels_keep_their_shape(tmp_path):
    path = feed(AnnotatedVideo, tmp_path / "a.mp4", RULER, watching([(160, 120)]), pixel_aspect=2)
    with av.open(path) as video:
        assert video.streams.video[0].sample_aspect_ratio == 2
    path = feed(AnnotatedVideo, tmp_path / "a.webm", RULER, watching([(160, 120)]), pixel_aspect=2)
    with av.open(path) as video:
        stream = video.streams.video[0]
        assert stream.width * (stream.sample_aspect_ratio or 1) / stream.height == pytest.approx(640 / 240)
    assert read_video(path)[0][0][20, 480, 0] == pytest.approx(191, abs=6)


@pytest.mark.parametrize("side", [1, 33])
def test_grey_frames_of_tiny_and_changing_sizes(analyze, side):
    for number, shape in enumerate([(side, side), (50, 90), (side, side)]):
        cv2.imwrite(f"{number}.png", np.full(shape, 90, np.uint8))
    done = analyze(".", "--render", "out/a.mp4", "--fovea-video", "out/b.mp4", "--plot", "out/c.jpg")
    assert (done.returncode, done.stderr) == (0, "")
    assert [len(read_video(name)[0]) for name in ("out/a.mp4", "out/b.mp4")] == [3, 3]


def test_marks_are_drawn_on_the_frame_that_they_belong_to(tmp_path):
    frames, _ = read_video(feed(AnnotatedVideo, tmp_path / "a.mp4", np.zeros_like(RULER), story()))
    ring_at_centre, ring_at_corner = (
        [frame[y + 5 : y + 9, x - 2 : x + 2].max() for frame in frames] for x, y in ((160, 120), (40, 30))
    )
    assert min(ring_at_centre[:2]) > 150 > max(ring_at_centre[2:])
    assert max(ring_at_corner[:2]) < 150 < ring_at_corner[2]


def test_subjects_every_lock_and_the_crop_are_drawn(tmp_path):
    hello, _, gaze = next(watching([(30, 30)]))
    box = {"width": 40, "height": 40, "confidence": 1}
    subjects = [Subject(id=n, label="dog", x=x, y=60, **box) for n, x in enumerate((130, 230))]
    gaze = gaze.model_copy(update={"subjects": subjects, "subject": 1, "crop": (290, 0, 30, 240)})
    locks = [
        Lock(**looking("a", 0, 0, x, 170), target=state, state=state, **box)
        for x, state in ((130, "locked"), (230, "lost"))
    ]
    path = feed(AnnotatedVideo, tmp_path / "a.mp4", np.zeros_like(RULER), [[hello, *locks, gaze]])
    frame = read_video(path)[0][0].astype(int)
    other, watched, held, lost, crop = (
        frame[y, x - 3 : x + 3].sum(axis=0)
        for x, y in ((110, 60), (210, 60), (110, 170), (210, 170), (290, 120))
    )
    assert watched.sum() > 1.5 * other.sum() > 600
    assert (held.argmax(), lost.argmax(), crop.argmin()) == (1, 2, 1)  # green, red, magenta


def test_the_plot_marks_fixations_and_is_hottest_where_the_gaze_stayed_longest(tmp_path):
    gaze = [(80, 60)] * 10 + [(240, 180)] * 40
    plot = cv2.imread(str(feed(Plot, tmp_path / "a.png", np.zeros_like(RULER), watching(gaze))))
    path, heat = (cv2.resize(half[52:-48, 20:-20], (320, 240)).sum(axis=2) for half in np.hsplit(plot, 2))
    assert min(path[60, 84], path[180, 244]) > 150
    assert path[115:125, 155:165].max() > 150  # the saccade between them
    assert path[180, 80] == heat[180, 80] == 0
    assert heat[180, 240] > heat[60, 80] > 200


def test_without_the_extra_the_install_command_is_given(analyze, monkeypatch, clip):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert_refused(analyze(clip, "--dask", "127.0.0.1:1"), "pip install", "[dask]")
    assert analyze(clip, "--plot", "a.png").returncode == 0
