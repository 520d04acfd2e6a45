"""What the decoder tells beyond the pixels: sound, orientation, codec and depth."""

import av
import cv2
import numpy as np
import pytest

from saccade_server.sources import make_source
from saccade_server.sources.decoding import frame as lazy
from tests.files.test_levels import thermal_frames
from tests.media import moving_square, write_video
from tests.sources.servers import ffmpeg
from tests.sources.test_addresses import refusal, seen


def test_watching_a_video_never_converts_a_whole_frame(clip, monkeypatch):
    converted, convert = [], lazy.to_bgr
    monkeypatch.setattr(lazy, "to_bgr", lambda frame: converted.append(frame.width) or convert(frame))
    with make_source(str(clip)) as source:
        frame = source.read().frame
    assert np.shares_memory(frame.plane, np.frombuffer(frame.decoded.planes[0], np.uint8))
    frame.resized(0, 0, 320, 240, (64, 48)), frame.part(10, 10, 40, 40)
    assert converted == [48]


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_every_orientation_is_undone(tmp_path, degrees, mirrored):
    picture = next(moving_square(1, (96, 64)))
    with av.open(tmp_path / "v.mp4", "w") as video:
        stream = video.add_stream("libx264", 25, width=96, height=64, options={"crf": "10"})
        stream.set_display_rotation(degrees, hflip=mirrored)
        video.mux([*stream.encode(av.VideoFrame.from_ndarray(picture, "bgr24")), *stream.encode()])
    expected = np.rot90(picture, degrees // 90)[:, :: -1 if mirrored else 1]
    with make_source(str(tmp_path / "v.mp4")) as source:
        assert abs(source.read().image.astype(int) - expected).mean() < 4


def test_a_title_in_an_old_encoding_does_no_harm(tmp_path, clip):
    ffmpeg("-i", clip, "-c", "copy", "-metadata", "title=cafe", tmp_path / "v.mkv")
    (tmp_path / "v.mkv").write_bytes((tmp_path / "v.mkv").read_bytes().replace(b"cafe", b"caf\xe9"))
    with make_source(str(tmp_path / "v.mkv")) as source:
        assert len(list(source)) == 50


def test_a_piece_without_a_key_frame_is_called_that(tmp_path, clip):
    ffmpeg("-i", clip, "-ss", 1, "-c", "copy", "-copyinkf", tmp_path / "v.mkv")
    assert "no key frame" in refusal(tmp_path / "v.mkv")


def test_a_recording_of_a_web_camera_is_whole(tmp_path, clip):
    ffmpeg("-i", clip, "-f", "mpjpeg", tmp_path / "v.mjpg")
    frames, warning = seen(tmp_path / "v.mjpg", fps=5)
    assert (len(frames), frames[-1][0], warning) == (50, 9.8, None)


@pytest.mark.parametrize("number", [0, 3, 8, 10, 14, 100])
def test_a_rare_colour_space_still_gives_a_picture(tmp_path, clip, number):
    ffmpeg(
        "-i", clip, "-c", "copy", "-bsf", f"h264_metadata=matrix_coefficients={number}", tmp_path / "v.mp4"
    )
    with make_source(str(tmp_path / "v.mp4")) as source:
        assert abs(source.read().image.astype(int) - next(moving_square(1))).mean() < 6


def test_an_unknown_codec_is_named(tmp_path):
    path = write_video(tmp_path / "v.avi", moving_square(3, (96, 64)), codec="ffv1")
    path.write_bytes(path.read_bytes().replace(b"FFV1", b"QZ77"))
    assert "unknown codec (QZ77)" in refusal(path)


def test_sound_comes_on_the_frames_clock_even_in_files_that_were_joined(tmp_path, clip):
    once = ffmpeg("-i", clip, "-f", "lavfi", "-i", "sine=d=2", "-c:v", "copy", "-f", "mpegts", "-")
    (tmp_path / "v.ts").write_bytes(once * 2)
    with make_source(str(tmp_path / "v.ts"), sound=True) as source:
        packets = [packet for _ in source for packet in source.take_sound()] + source.take_sound()
        assert source.sound.type == "audio"
    starts = np.array([float(packet.pts * packet.time_base) for packet in packets])
    assert np.all(np.diff(starts) > 0)
    assert (starts[0], starts[-1]) == pytest.approx((0, 4), abs=0.06)
    with source:  # opened again, it starts again
        assert [packet.pts for _ in source for packet in source.take_sound()][:9] == [
            p.pts for p in packets[:9]
        ]
    with make_source(str(tmp_path / "v.ts")) as source:
        assert source.read() and source.sound is None and source.take_sound() == []


def deep_video(path, frames, pixel_format):
    with av.open(path, "w") as video:
        stream = video.add_stream("rawvideo" if path.suffix == ".nut" else "ffv1", 9, width=160, height=120)
        stream.codec_context.pix_fmt = pixel_format
        for values in frames:
            frame = av.VideoFrame(160, 120, pixel_format)
            for index in range(len(frame.planes)):
                plane = lazy.samples(frame, index, 16)
                plane[:] = 512 if index else values.byteswap() if pixel_format.endswith("be") else values
            video.mux(stream.encode(frame))
        video.mux(stream.encode())
    return path


@pytest.mark.parametrize("form", ["folder", "stack", "gray16le", "gray16be", "gray12le", "yuv420p10le"])
def test_a_warm_walker_is_followed_and_an_empty_room_is_still(analyze, tmp_path, form):
    frames, path = thermal_frames(50, enters=20)
    if form == "folder":
        for index, frame in enumerate(frames):
            cv2.imwrite(f"{index}.png", frame)
        spec = ".", "--fps", 9
    elif form == "stack":
        cv2.imwritemulti("heat.tif", [frame.astype(np.float32) / 100 - 300 for frame in frames])
        spec = "heat.tif", "--fps", 9
    else:
        divisor = {"gray12le": 16, "yuv420p10le": 64}.get(form, 1)
        name = "heat.nut" if form.endswith("be") else "heat.mkv"
        spec = (deep_video(tmp_path / name, [frame // divisor for frame in frames], form),)
    done = analyze(*spec)
    assert all(event["frame"] >= 20 for event in done.events("fixation") if event["cause"] == "motion")
    gazes = np.array([(gaze["x"], gaze["y"]) for gaze in done.events("gaze")])
    assert np.all(abs(gazes - path) <= (12, 27), axis=1)[25:].mean() >= 0.8


def test_deep_video_that_fades_in_is_not_taken_for_heat(tmp_path):
    scene = next(moving_square(1, (160, 120)))[..., 1] / 255
    frames = [(64 + 876 * scene * share).astype(np.uint16) for share in (0.02, 0.1, 1)]
    with make_source(str(deep_video(tmp_path / "v.mkv", frames, "yuv420p10le"))) as source:
        assert [frame.image.mean() / scene.mean() for frame in source] == pytest.approx([5, 25, 255], abs=5)
