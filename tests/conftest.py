import json
import os
import signal
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from saccade_server import Config
from saccade_server.cli.console import compiling
from saccade_server.cli.main import main
from saccade_server.eye.warmup import STAGES, warm_up_extras, warm_ups
from tests.media import moving_square, write_video
from tests.serving import serving
from tests.sources.rigs import write_clip

# For the workers: on busy cores, spinning BLAS threads make a training take many times as long.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Under nohup, servers would inherit an ignored SIGHUP. A handler is not inherited.
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)

# A first example may wait for numba, and a failure must be repeatable.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Fill the kernel cache first, or a command under test might add that it compiles to what it prints."""
    if not (hasattr(session.config, "workerinput") or os.environ.get("NUMBA_BOUNDSCHECK")):
        with compiling(*warm_ups(Config(), *STAGES)):
            warm_up_extras()


class Run(subprocess.CompletedProcess):
    def events(self, kind=None):
        assert self.returncode == 0, self.stderr
        events = map(json.loads, self.stdout.splitlines())
        return [event for event in events if kind in (None, event["type"])]


@pytest.fixture
def analyze(tmp_path, monkeypatch, capfd):
    """The command, in this process and in an empty folder. What C libraries print is caught too."""
    monkeypatch.chdir(tmp_path)

    def run(*args):
        capfd.readouterr()
        monkeypatch.setattr(sys, "argv", ["saccade", "analyze", *map(str, args)])
        return Run(args, main(), *capfd.readouterr())

    return run


@pytest.fixture(scope="session")
def clip(tmp_path_factory):
    """Two seconds at 25 fps and 320x240."""
    return write_video(tmp_path_factory.mktemp("media") / "clip.mp4", moving_square(50))


@pytest.fixture(scope="session")
def served_clip(tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("footage") / "clip.avi")


@pytest.fixture(scope="module")
def _running(served_clip):
    with serving("demo", served_clip) as server:
        yield server


@pytest.fixture
def server(_running):
    """One server on the demo and a clip for a file's tests that leave it running, tidied after each."""
    http = _running.http
    settings = http.get("/api/config").json()
    printed = len(_running.output())
    yield _running
    for source in http.get("/api/sources").json():
        chosen = {"source": source["name"]}
        if source["removable"]:
            http.delete("/api/sources", params=chosen)
        else:
            http.delete("/api/lock", params=chosen)
            http.patch("/api/config", params=chosen, json=settings)
    assert "Traceback" not in _running.output()[printed:]
