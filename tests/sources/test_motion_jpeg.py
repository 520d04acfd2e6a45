"""Motion JPEG from a file, an address and a browser stays compressed all the way to the viewer."""

import gc
import weakref

import av
import cv2
import numpy as np
import pytest

from saccade_server.files.jpeg import MAX_BROKEN_IN_A_ROW
from saccade_server.sources import make_source
from tests.jpegs import DAMAGE, decoded, encoded, with_segment, without_tables, write_jpegs
from tests.media import moving_square, read_video, write_video
from tests.server.test_sockets import close_of, unpack
from tests.serving import eventually, next_event, serving
from tests.sources.rigs import NetworkCamera, jpeg_size, metric
from tests.sources.servers import ffmpeg
from tests.support import assert_refused, backdrop

JPEGS = [encoded(frame) for frame in moving_square(20)]


def scan_of(jpeg):
    return jpeg[jpeg.index(b"\xff\xda") :]


@pytest.mark.parametrize("suffix", [".avi", ".mkv", ".mov"])
@pytest.mark.parametrize("serving", [False, True])
def test_broken_frames_of_a_file_are_counted_and_the_others_keep_their_times(tmp_path, suffix, serving):
    jpegs = [without_tables(jpeg) + bytes(99) for jpeg in JPEGS]
    for index, damage in {5: "cut off", 6: "overwritten", 11: "a lost packet"}.items():
        jpegs[index] = DAMAGE[damage](JPEGS[index])
    with make_source(str(write_jpegs(tmp_path / f"a{suffix}", jpegs, (320, 240))), serving=serving) as source:
        frames = list(source)
    whole = [index for index in range(20) if index not in (5, 6, 11)]
    assert [frame.t for frame in frames] == pytest.approx([index / 25 for index in whole])
    assert [scan_of(frame.frame.jpeg) for frame in frames] == [scan_of(JPEGS[index]) for index in whole]
    assert source.broken_frames == 3 and "damaged" in source.warning


def test_a_broken_first_frame_is_skipped_too(tmp_path):
    video = write_jpegs(tmp_path / "a.avi", [DAMAGE["cut off"](JPEGS[0]), *JPEGS[1:]], (320, 240))
    with make_source(str(video)) as source:
        assert [scan_of(frame.frame.jpeg) for frame in source] == list(map(scan_of, JPEGS[1:]))
    assert source.broken_frames == 1


@pytest.mark.parametrize("count", [3, 20])
def test_a_camera_that_cuts_every_frame_a_little_short_is_still_read(tmp_path, count):
    video = write_jpegs(tmp_path / "a.avi", [jpeg[:-30] + jpeg[-2:] for jpeg in JPEGS[:count]], (320, 240))
    with make_source(str(video)) as source:
        pictures = [frame.image for frame in source]
    assert len(pictures) == count and cv2.absdiff(pictures[-1], decoded(JPEGS[count - 1])).mean() < 3


def test_a_camera_that_begins_to_cut_every_frame_short_is_read_again(tmp_path):
    video = write_jpegs(tmp_path / "a.avi", [JPEGS[0], *[JPEGS[1][:-30] + JPEGS[1][-2:]] * 50], (320, 240))
    with make_source(str(video)) as source:
        assert len(list(source)) == 51 - MAX_BROKEN_IN_A_ROW
    assert source.broken_frames == MAX_BROKEN_IN_A_ROW


def test_video_that_is_stored_upside_down_is_turned_as_before(tmp_path):
    jpegs = [with_segment(jpeg, 0xFE, b"Intel(R) JPEG Library, version 1") for jpeg in JPEGS]
    with make_source(str(write_jpegs(tmp_path / "a.avi", jpegs, (320, 240)))) as source:
        assert cv2.absdiff(source.read().image, decoded(JPEGS[0])[::-1].copy()).mean() < 3


def test_a_closed_source_frees_its_reader_without_the_garbage_collector(tmp_path):
    gc.disable()
    try:
        with make_source(str(write_jpegs(tmp_path / "a.avi", JPEGS, (320, 240)))) as source:
            reader = weakref.ref(source._reader)
        assert reader() is None
    finally:
        gc.enable()


@pytest.mark.parametrize(
    "how",
    [
        ["-c:v", "mjpeg", "-pix_fmt", "yuv420p", "-color_range", "tv", "-strict", "-1"],
        ["-c", "copy", "-metadata:s:v", "rotate=90"],
    ],
)
def test_video_whose_jpegs_alone_would_look_wrong_is_decoded_as_before(tmp_path, how):
    ffmpeg("-i", write_jpegs(tmp_path / "a.mov", JPEGS, (320, 240)), *how, tmp_path / "b.mov")
    expected = decoded(
        ffmpeg("-i", tmp_path / "b.mov", "-frames:v", 1, "-c:v", "png", "-f", "image2pipe", "-")
    )
    with make_source(str(tmp_path / "b.mov")) as source:
        assert cv2.absdiff(source.read().image, expected).mean() < 2


def test_what_outputs_read_changes_no_event(analyze, tmp_path):
    video = write_video(tmp_path / "a.avi", moving_square(30, (1280, 720)), codec="mjpeg")
    plain = analyze(video, "--lock", "0,180,24,24").stdout
    assert analyze(video, "--lock", "0,180,24,24", "--render", "b.mp4").stdout == plain
    assert len(read_video("b.mp4")[0]) == 30


def test_a_network_cameras_own_jpeg_reaches_the_viewer_if_it_fits():
    with NetworkCamera("mjpeg") as camera, serving(camera.url) as server:
        camera.start()
        with server.connect("/ws/view?fovea=false") as socket:
            header, frame, fovea = unpack(socket.recv(timeout=60))
        with server.connect("/ws/view?width=160") as socket:
            _, smaller, its_fovea = unpack(socket.recv(timeout=60))
    assert jpeg_size(frame) == (header["width"], header["height"]) and fovea == b""
    assert frame[2:4] == b"\xff\xdb"  # an encoder would have begun with a JFIF segment
    assert max(jpeg_size(smaller)) == 160 and jpeg_size(its_fovea) == (256, 256)


def test_a_browsers_jpegs_are_passed_on_and_a_broken_one_is_counted(server):
    server.http.post("/api/sources", json={"kind": "browser"})
    with server.connect("/ws/fixations?source=browser") as events, server.connect("/ws/camera") as camera:
        for jpeg in (JPEGS[0], DAMAGE["cut off"](JPEGS[1]), without_tables(JPEGS[2])):
            camera.send(jpeg)
            assert camera.recv(timeout=60) == "ack"
        next_event(events, "gaze")
        eventually(
            lambda: scan_of(server.http.get("/api/frame.jpg?source=browser").content) == scan_of(JPEGS[2])
        )
        camera.send(encoded(np.zeros((3000, 4000, 3), np.uint8)))
        assert close_of(camera).code == 1003
    assert server.source("browser")["broken"] == 1
    assert metric(server, "saccade_broken_frames_total", source="browser") == 1


@pytest.mark.parametrize("suffix", [".mp4", ".ts", ".h264", ".avi"])
def test_video_of_too_many_pixels_is_refused_with_its_size(analyze, tmp_path, suffix):
    side = 8208 if suffix == ".mp4" else 8800  # the larger is refused by FFmpeg, as it probes
    with av.open(str(tmp_path / f"a{suffix}"), "w") as video:
        is_jpeg = suffix == ".avi"
        codec, options = ("mjpeg", {}) if is_jpeg else ("libx264", {"preset": "ultrafast", "threads": "1"})
        stream = video.add_stream(codec, 5, options, width=side, height=side)
        stream.pix_fmt = "yuvj420p" if is_jpeg else "gray"
        frame = av.VideoFrame.from_ndarray(np.zeros((side, side), np.uint8), "gray")
        video.mux(stream.encode(frame) + stream.encode())
    assert_refused(analyze(f"a{suffix}"), f"{side}x{side}", "8192x8192")


def test_the_limit_is_on_the_pixels_and_not_on_a_side(tmp_path):
    video = write_jpegs(tmp_path / "a.avi", [encoded(backdrop(9000, 200))] * 2, (9000, 200))
    with make_source(str(video)) as source:
        assert source.read().frame.width == 9000
