"""Generated videos, pictures and events."""

import time
from fractions import Fraction

import av
import numpy as np

from saccade_server.events import Fixation, Gaze, Hello, Lock, Recognition, Saccade
from tests.support import backdrop


def moving_square(count, size=(320, 240), seed=0):
    width, height = size
    scene = backdrop(width, height, seed)
    for index in range(count):
        frame = scene.copy()
        frame[height // 4 :, 4 * index % (width - 24) :][:24, :24] = 255 * (
            np.indices((24, 24, 1))[0] // 6 % 2
        )
        yield frame


def write_video(path, frames, times=None, *, fps=25, codec="libx264", options=None, muxer=None, **container):
    """`times` are in seconds. Other keywords go to the container."""
    with av.open(str(path), "w", muxer, container_options=container) as video:
        stream = video.add_stream(codec, fps, options=options or {})
        stream.codec_context.time_base = tick = Fraction(1, 1000 if times else fps)
        stream.codec_context.thread_count = 1
        for index, image in enumerate(frames):
            if index == 0:
                stream.codec_context.height, stream.codec_context.width = image.shape[:2]
                stream.codec_context.pix_fmt = {"mjpeg": "yuvj420p", "ffv1": "bgr0"}.get(codec, "yuv420p")
            frame = av.VideoFrame.from_ndarray(image, "bgr24")
            frame.pts, frame.time_base = round(times[index] * 1000) if times else index, tick
            video.mux(stream.encode(frame))
        video.mux(stream.encode())
    return path


def read_video(path):
    """The frames and their times."""
    with av.open(str(path)) as video:
        frames = list(video.decode(video=0))
        return [frame.to_ndarray(format="bgr24") for frame in frames], [frame.time for frame in frames]


def looking(source, frame, t, x, y, size=(320, 240)):
    place = {"x": x, "y": y, "nx": round(x / (size[0] - 1), 5), "ny": round(y / (size[1] - 1), 5)}
    fovea = round(x) - 32, round(y) - 32, 64, 64
    return {"source": source, "frame": frame, "t": t, "seq": 0, **place, "fovea": fovea}


def story(source="door", label="seven"):
    """Four frames' events, with every kind that a table holds."""
    first, second, third, fourth = (
        looking(source, frame, frame / 10, x, y)
        for frame, (x, y) in enumerate([(160, 120), (160, 120), (40, 30), (42.5, 30)])
    )
    jump = {"from_x": 160, "from_y": 120, "amplitude_px": 150, "fixation_duration_s": 0.2}
    frames = [
        [Fixation(**first, id=0, strength=0, cause="start"), Gaze(**first, mode="hold")],
        [Gaze(**second, mode="hold", pan_deg=0.5, tilt_deg=-0.25, captured_at=1700000000.125)],
        [
            Saccade(**third, **jump),
            Fixation(**third, id=1, strength=0.75, cause="motion"),
            Recognition(**third, label=label, confidence=0.9),
            Gaze(**third, mode="saccade", direction_deg=90),
        ],
        [
            Lock(**fourth, target=label, state="locked", width=20, height=10, confidence=0.8),
            Gaze(**fourth, mode="lock", direction_deg=None),
        ],
    ]
    seq = iter(range(100))
    frames = [[event.model_copy(update={"seq": next(seq)}) for event in events] for events in frames]
    frames[0].insert(0, Hello(source=source, width=320, height=240, fps=10, profile="default"))
    return frames


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result


def contents(folder):
    """The visible files under a folder, by their paths within it."""
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    visible = (path for path in paths if not any(part.startswith(".") for part in path.parts))
    return {path.as_posix(): (folder / path).read_bytes() for path in visible}
