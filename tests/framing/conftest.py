import sys

import pytest

from saccade_server.cli.main import main
from tests.conftest import Run


@pytest.fixture
def reframe(tmp_path, monkeypatch, capfd):
    """The command, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*args):
        capfd.readouterr()
        monkeypatch.setattr(sys, "argv", ["saccade", "reframe", *map(str, args)])
        return Run(args, main(), *capfd.readouterr())

    return run
