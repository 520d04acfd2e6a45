import json
import subprocess
import sys

import pytest

from saccade_server.cli.main import main
from saccade_server.sources.ffmpeg import silence
from tests.files.media import moving_square, write_video

silence()  # as in the command's own process, this must come before any test opens a video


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
