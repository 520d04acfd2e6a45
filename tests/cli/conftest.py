import os

import pytest

from tests.cli.setups import Started


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts from a config file with this text. The file is in `etc`, below the working folder."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("SACCADE_")]:
        monkeypatch.delenv(name)
    (tmp_path / "etc").mkdir()

    def run(text, *arguments, **variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        (tmp_path / "etc/s.toml").write_text(text, encoding="utf-8")
        return Started("--config", "etc/s.toml", *arguments)

    return run


@pytest.fixture(autouse=True)
def forget_secrets(monkeypatch):
    """What one test's variables hide must not be hidden in another's messages."""
    monkeypatch.setattr("saccade_server.files.redact._hidden_ends", {})
