"""Standard input, named pipes, and streams that carry no times."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from saccade_server.sources import make_source
from tests.sources.test_addresses import refusal, seen


@pytest.fixture
def piped(tmp_path):
    """Makes a named pipe that gives these pieces of data, `pause_s` apart."""

    def write(pieces, pause_s):
        with contextlib.suppress(BrokenPipeError), path.open("wb", buffering=0) as pipe:
            for piece in pieces:
                pipe.write(piece)
                time.sleep(pause_s)

    def make(*pieces, pause_s=0):
        path.unlink(missing_ok=True)
        os.mkfifo(path)
        threading.Thread(target=write, args=(pieces, pause_s), daemon=True).start()
        return str(path)

    path = tmp_path / "pipe"
    return make


@pytest.mark.parametrize(
    "name", ["end.mp4", "start.mp4", "clip.mkv", "clip.ts", "clip.flv", "bare.h264", "bare.mjpeg"]
)
def test_a_pipe_gives_what_the_file_gives(footage, piped, name):
    data = (footage / name).read_bytes()
    assert seen(piped(data[:3], data[3:])) == seen(footage / name)


@pytest.mark.parametrize("name", ["start.mp4", "clip.mkv", "clip.flv"])
def test_a_pipe_that_breaks_off_warns(footage, piped, name):
    data = (footage / name).read_bytes()
    frames, warning = seen(piped(data[: len(data) * 3 // 4]))
    assert 10 < len(frames) < 50 and "cut off" in warning


def test_a_pipe_without_video_is_refused(footage, piped):
    assert "is empty" in refusal(piped())
    assert "no video" in refusal(piped(b"words\n" * 99))
    assert "no video" in refusal(piped(f"ffconcat version 1.0\nfile {footage}/clip.ts\n".encode()))


def test_when_serving_a_recording_is_played_and_a_camera_is_live(footage, piped):
    data = (footage / "bare.mjpeg").read_bytes()
    with make_source(piped(data), serving=True) as source:
        assert (source.live, source.fps, source.repeats) == (False, 25, False)
    pictures = [b"\xff\xd8" + rest for rest in data.split(b"\xff\xd8")[1:]]
    with make_source(piped(*pictures, pause_s=0.02), serving=True) as source:
        assert (source.live, source.fps) == (True, None)
        assert len(list(source)) == 50


@pytest.mark.parametrize("name", ["bare.h264", "bare.mjpeg"])
def test_fps_times_a_stream_that_carries_no_times(footage, name):
    frames, warning = seen(footage / name, fps=3)
    assert [t for t, _ in frames] == pytest.approx(np.arange(50) / 3, abs=1e-4)
    assert warning is None


def test_fps_is_never_silently_ignored(footage):
    frames, warning = seen(footage / "clip.ts", fps=3)
    assert frames[-1][0] == 1.96 and "--fps does not apply" in warning
    for spec in ("demo", "browser"):
        assert "--fps does not apply" in make_source(spec, fps=3).warning


def test_standard_input_is_read_and_ctrl_c_ends_the_wait_for_more(footage):
    command = [sys.executable, "-m", "saccade_server", "analyze", "-"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    default = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(command, **pipes, **default) as process:
        process.stdin.write((footage / "clip.ts").read_bytes() * 5)
        process.stdin.flush()
        assert b'"hello"' in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        process.stdout.read()
        assert process.wait() == 130
        assert b"Traceback" not in process.stderr.read()
