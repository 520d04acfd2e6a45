"""`saccade serve` as a process: how it starts, refuses and stops."""

import csv
import json
import os
import re
import signal
import socket
import subprocess
import sys

import cv2
import psutil
import pytest
from websockets.exceptions import ConnectionClosedOK

from saccade_server.jit import COMPILING
from tests.serving import eventually, next_event, serving
from tests.sources.rigs import metric, narrow_socket
from tests.support import assert_refused, backdrop, saccade


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["nowhere.mp4"], ["nowhere.mp4", "check the path"]),
        (["notes.mp4"], ["notes.mp4", "no video"]),
        (["987"], ["camera 987"]),
        (["demo", "--lock", "900,900,40,40"], ["cannot lock on demo"]),
        (["demo", "--tls-cert", "notes.mp4"], ["notes.mp4", "PEM"]),
        (["demo", "--format", "csv"], ["--record"]),
        (["demo", "--record-keep", "0"], ["--record-keep", "add --record PATH"]),
        (["demo", "--config", "a.toml", "--config", "b.toml"], ["--config is given 2 times"]),
        (
            ["demo", "--webhook", "http://127.0.0.1:1/a", "--webhook", "http://127.0.0.1:1/b"],
            ["give it once"],
        ),
        (["demo", "--aspect", "tall"], ["9:16"]),
        (["demo", "--camera-size", "big"], ["1280x720"]),
    ],
)
def test_a_mistake_gets_one_line(tmp_path, arguments, words):
    (tmp_path / "notes.mp4").write_text("not a video\n" * 100)
    done = saccade("serve", "--port", 0, *arguments, cwd=tmp_path)
    done.stderr = re.sub(f"^saccade: {COMPILING}.*\n", "", done.stderr)
    assert_refused(done, *words)


def test_a_refusal_once_the_eyes_run_skips_the_interpreters_exit_which_could_abort_under_them():
    code = "import atexit; from saccade_server.cli.main import main; atexit.register(print, 'exit'); main()"
    command = [sys.executable, "-c", code, "serve", "demo", "--port", "0", "--lock", "900,900,40,40"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert "cannot lock on demo" in done.stderr
    assert done.stdout == ""


def test_the_help_is_printed():
    assert (
        "--allow-origin" in saccade("serve", "--help", env=os.environ | {"COLUMNS": "120"}, check=True).stdout
    )


def test_a_busy_port_gets_one_line():
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        assert_refused(saccade("serve", "demo", "--port", port), f"port {port} is in use", "--port")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a named pipe")
def test_a_pipe_that_is_still_silent_does_not_hold_up_the_start(served_clip, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with serving(pipe, "--aspect", "1:1", "--fps", 5) as server, server.connect() as socket:
        assert server.source()["state"] == "opening"
        pipe.write_bytes(served_clip.read_bytes())
        assert next_event(socket, "gaze", frame=0)["crop"][2:] == [120, 120]
        assert "--fps does not apply" in server.output()
        assert server.stop() == 0


def test_ctrl_c_ends_every_kind_of_client_and_completes_the_recording(tmp_path):
    cv2.imwrite(str(tmp_path / "still.png"), backdrop(80, 60))
    (tmp_path / "frames").mkdir()
    for number in range(3):
        cv2.imwrite(str(tmp_path / f"frames/{number}.png"), backdrop(96, 64, number))
    sources = "demo", tmp_path / "still.png", tmp_path / "frames", "browser"
    with (
        serving(*sources, "--record", tmp_path / "run.csv") as server,
        server.connect() as reader,
        server.connect("/ws/view"),
        server.connect("/ws/camera"),
        narrow_socket(server) as stalled,
        narrow_socket(server) as unfinished,
    ):
        stalled.sendall(b"GET /api/fovea.mjpeg HTTP/1.1\r\nHost: localhost\r\n\r\n")
        unfinished.sendall(b"POST /api/look HTTP/1.1\r\nHost: localhost\r\nContent-Length: 50\r\n\r\n{")
        eventually(lambda: metric(server, "saccade_viewers", source="demo") == 2)
        frames = server.source()["frames"]
        eventually(
            lambda: server.source()["frames"] > frames + 20
        )  # enough to fill the stalled one's buffers
        assert server.stop() == 0
        events = []
        with pytest.raises(ConnectionClosedOK):
            while True:
                events.append(next_event(reader))
        assert "Traceback" not in server.output()
    assert len([event for event in events if event.get("state") == "ended"]) == len(sources)
    with (tmp_path / "run.csv").open(newline="") as file:
        recorded = {(row["source"], row["frame"]) for row in csv.DictReader(file)}
    gazes = {(event["source"], str(event["frame"])) for event in events if event["type"] == "gaze"}
    assert {source for source, _ in gazes} == {"demo", "still", "frames"}
    assert gazes <= recorded


@pytest.mark.skipif(sys.platform != "linux", reason="limits the file size of another process")
def test_a_full_disk_is_reported_and_the_stream_goes_on(served_clip, tmp_path):
    with serving(served_clip, "--record", tmp_path / "run.jsonl") as server:
        psutil.Process(server.process.pid).rlimit(psutil.RLIMIT_FSIZE, (4000, 4000))
        health = eventually(
            lambda: (answer := server.http.get("/healthz").json())["status"] != "ok" and answer
        )
        assert health["status"] == "degraded" and "run.jsonl" in health["problems"]["--record"]
        with server.connect() as socket:
            next_event(socket, "gaze")
        assert server.stop() == 1
        assert "run.jsonl" in server.output() and "Traceback" not in server.output()


def test_lock_takes_the_first_frame_and_a_kill_loses_under_a_second_of_the_recording(served_clip, tmp_path):
    path = tmp_path / "run.jsonl"
    with (
        serving(served_clip, "--lock", "20,40,30,30", "--record", path) as server,
        server.connect() as socket,
    ):
        while (last := next_event(socket, "gaze"))["t"] < 1.5:
            pass
        server.stop(signal.SIGKILL)
    events = [json.loads(line) for line in path.read_text().split("\n")[:-1]]
    first = next(event for event in events if event["type"] == "lock")
    assert (first["frame"], first["state"]) == (0, "locked")
    assert (first["x"], first["y"]) == pytest.approx((34.5, 54.5), abs=2)
    assert max(event.get("t", 0) for event in events) > last["t"] - 1
