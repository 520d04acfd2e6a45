import functools
import http.server
import os
import pty
import resource
import shutil
import signal
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

import cv2
import pytest

from saccade_server import Config, Eye
from saccade_server.batch import pipeline
from saccade_server.events import parse_event
from saccade_server.eye import warm_up
from saccade_server.sources import make_source
from tests.media import moving_square, wait_until, write_video
from tests.support import SACCADE, assert_refused, backdrop, saccade

ENDLESS = [*SACCADE, "analyze", "demo", "--duration", "1e6"]


def heed_ctrl_c():
    """A shell's background jobs, and all that they start, ignore it."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize("size", [(320, 240), (1280, 720)])
def test_the_events_are_those_of_the_python_eye_on_every_frame(analyze, tmp_path, size):
    write_video(tmp_path / "v.avi", moving_square(25, size), codec="mjpeg")
    eye = Eye(Config(seed=3), source="./v.avi")
    with make_source("v.avi") as source:
        expected = [event for timed in source for event in eye.step(timed.frame, timed.t).events]
    assert expected[-1].frame == 24
    done = analyze("./v.avi", "--seed", 3)
    assert [parse_event(line) for line in done.stdout.splitlines()] == [eye.hello(25), *expected]


def test_same_input_and_seed_same_bytes(analyze):
    options = "demo", "--duration", 3, "--profile", "paper"
    first = analyze(*options, "--seed", 1)
    assert len(first.events("gaze")) == 90
    assert saccade("analyze", *options, "--seed", 1).stdout == first.stdout
    assert analyze(*options, "--seed", 2).stdout != first.stdout


def test_the_shared_options_reach_the_eye(analyze, clip):
    Path("eye.toml").write_text("fovea_px = 64")
    done = analyze(clip, "--config", "eye.toml", "--fov", 60, "--lock", "0,60,24,24")
    assert done.events("lock")[0]["x"] == pytest.approx(11.5, abs=1)
    assert done.events("gaze")[0]["fovea"][2:] == [64, 64]
    assert done.events("gaze")[0]["pan_deg"] < -20


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--duration", "0"], "--duration"),
        (["--duration", "nan"], "--duration"),
        (["--fps", "0"], "--fps"),
        (["--format", "xml"], "jsonl, csv or bids"),
        (["--format", "bids"], "--out"),
        (["--out", "a.xlsx"], ".csv"),
        (["--out", "a.mp4"], "--render"),
        (["--out", ""], "needs a path"),
        (["--plot", "a.svg"], ".png"),
        (["--render", "a.avi"], ".mp4"),
        (["--render", "a.mp4", "--fovea-video", "./a.mp4"], "two outputs"),
        (["--fovea-video", "a.mp4", "--fovea-size", "101x50"], "even"),
        (["--fovea-size", "64x64"], "--fovea-video"),
        (["--jobs", "0"], "--jobs"),
        (["--jobs", "2", "--dask", "127.0.0.1:1"], "one of them"),
        (["--lock", "900,900,20,20", "--out", "a.csv"], "clip.mp4"),
        (["other.mp4", "--out", "a.csv"], "must be a folder"),
        (["other.mp4", "--target", "absent.npz"], "absent.npz"),
        (["browser"], "saccade serve"),
        (["-", "-"], "only once"),
        (["-", "--jobs", "2"], "standard input"),
    ],
    ids=str,
)
def test_a_mistake_gets_one_line_and_writes_nothing(analyze, tmp_path, clip, options, cause):
    assert_refused(analyze(clip, *options), cause)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "options",
    [
        ["v.mp4", "--out", "v.mp4"],
        ["v.mp4", "--render", "frames/../v.mp4"],
        ["v.mp4", "--out", "soft.csv"],
        ["v.mp4", "--out", "hard.csv"],
        ["v.mp4", "--config", "eye.txt", "--out", "eye.txt"],
        ["frames", "--plot", "frames/2.png"],
        ["v.mp4", "v.fovea.mp4", "--fovea-video", "."],
    ],
    ids=str,
)
def test_an_output_never_replaces_an_input(analyze, tmp_path, clip, options):
    shutil.copy(clip, "v.mp4")
    shutil.copy(clip, "v.fovea.mp4")
    Path("soft.csv").symlink_to("v.mp4")
    Path("hard.csv").hardlink_to("v.mp4")
    Path("eye.txt").write_text("seed = 1")
    Path("frames").mkdir()
    for name in ("frames/1.png", "frames/2.png"):
        cv2.imwrite(name, backdrop(32, 32))
    assert_refused(analyze(*options), "would replace the input")
    assert Path("v.mp4").read_bytes() == clip.read_bytes()


@pytest.mark.parametrize(
    ("flag", "name"), [("--render", "v.mp4"), ("--out", "hard.csv"), ("--out", "/dev/stdin")]
)
def test_an_output_never_replaces_the_file_on_standard_input(analyze, clip, flag, name):
    shutil.copy(clip, "v.mp4")
    Path("hard.csv").hardlink_to("v.mp4")
    usual = os.dup(0)
    try:
        with Path("v.mp4").open("rb") as file:
            os.dup2(file.fileno(), 0)
        assert_refused(analyze("-", flag, name), "the file on standard input")
    finally:
        os.dup2(usual, 0)
        os.close(usual)
    assert Path("v.mp4").read_bytes() == clip.read_bytes()


def test_a_table_may_have_any_name_but_that_of_another_format(analyze):
    for name in ("a.fcpxml", "a.EDL", "a.xml", "a.otio", "a.srt", "a.html"):
        assert_refused(analyze("demo", "--duration", 0.1, "--out", name), Path(name).suffix, ".jsonl")
    for name in ("a", "a.log", "a.txt", "a.2024"):
        assert analyze("demo", "--duration", 0.1, "--out", name).returncode == 0


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_keeps_the_old_result_and_adds_none(analyze, tmp_path, stop):
    Path("a.csv").write_text("earlier")
    warm_up(Config())  # or the run says that it compiles
    with subprocess.Popen(
        [*ENDLESS, "--out", "a.csv", "--render", "a.mp4"], stderr=subprocess.PIPE, preexec_fn=heed_ctrl_c
    ) as run:
        try:
            wait_until(lambda: any(part.stat().st_size > 1000 for part in tmp_path.glob(".*.part")))
        finally:
            run.send_signal(stop)
        assert run.communicate()[1] == b""
    assert run.returncode != 0
    assert Path("a.csv").read_text() == "earlier"
    left = [path.name for path in tmp_path.iterdir() if stop != signal.SIGKILL or path.suffix != ".part"]
    assert left == ["a.csv"]

    assert analyze("demo", "--duration", 0.1, "--out", "a.csv", "--render", "a.mp4").returncode == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.mp4"]


def test_an_interrupt_that_lands_in_a_destructor_still_ends_the_run(analyze, tmp_path, monkeypatch):
    class Unlucky:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(pipeline, "_frames_expected", lambda *_: Unlucky() and None)
    done = analyze("demo", "--duration", 60, "--out", "a.csv")
    assert (done.returncode, done.stderr, list(tmp_path.iterdir())) == (130, "", [])


@pytest.mark.parametrize(
    "options", [("--out", "a.csv"), ("--out", "a.tsv.gz"), ("--render", "a.mp4"), ("--plot", "a.png")]
)
def test_a_write_that_fails_is_reported_and_leaves_nothing(analyze, tmp_path, clip, options):
    events = () if "--out" in options else ("--out", os.devnull)
    assert analyze(clip, "--out", os.devnull).returncode == 0  # any compiling comes before the limit
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (400, limits[1]))
    try:
        done = analyze(clip, *options, *events)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_refused(done, f"cannot write {options[1]}", "free space")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_under_standard_output_stops_the_batch_with_one_line(clip):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [*SACCADE, "analyze", clip, clip], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert_refused(done, "standard output", "No space left")


@pytest.mark.parametrize("more", [[], ["--duration", "20", "--plot", "plot.png"]], ids=str)
def test_a_reader_that_leaves_ends_the_events_quietly(tmp_path, more):
    with subprocess.Popen(
        [*ENDLESS, *more], stdout=subprocess.PIPE, stderr=subprocess.PIPE, cwd=tmp_path
    ) as run:
        assert b"hello" in run.stdout.readline()
        run.stdout.close()
        assert run.stderr.read() == b""
    assert run.returncode == 0
    assert (tmp_path / "plot.png").exists() == bool(more)


@pytest.mark.parametrize("command", [["analyze"], ["reframe", "--out", "a.mp4"]], ids=str)
def test_a_terminal_gets_a_progress_bar(tmp_path, command):
    screen, terminal = pty.openpty()
    command, shown = [*SACCADE, *command, "demo", "--duration", "1000"], b""
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=terminal, env=environment, cwd=tmp_path
    ) as run:
        os.close(terminal)
        with suppress(OSError):  # how Linux says that the other end has closed
            while b"/30000" not in shown and (more := os.read(screen, 4096)):
                shown += more
        run.kill()
    os.close(screen)
    assert b"/30000" in shown


def test_a_video_on_a_web_server_is_read_without_showing_the_password(analyze, tmp_path):
    write_video(tmp_path / "v.mkv", moving_square(20))
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        done = analyze(f"http://me:secret@127.0.0.1:{server.server_port}/v.mkv")
        server.shutdown()
    assert len(done.events("gaze")) == 20
    assert "secret" not in done.stdout + done.stderr
