"""The files in deploy/ pass their own tools' checks, and agree with the command line and the image."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer
import yaml

from saccade_server.cli.main import app
from tests.serving import serving
from tests.support import program

ROOT = Path(__file__).parents[1]
UNIT = (ROOT / "deploy/saccade.service").read_text()
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def setting(name):
    [value] = re.findall(rf"^{name}=(.*)", UNIT, re.M)
    return value


def data_folder(arguments):
    """It also proves that `serve` takes these arguments."""
    context = typer.main.get_command(app).commands["serve"].make_context("serve", list(arguments))
    assert context.args == [] and not context.params["sources"]
    return str(context.params["data"])


def compose_config(folder, **variables):
    """`config` talks to no daemon. An empty file stands in for any .env that the checkout has."""
    empty = folder / "empty.env"
    empty.touch()
    command = [program("docker-compose"), "--file", ROOT / "deploy/compose.yaml", "--env-file", empty]
    env = {"PATH": os.environ["PATH"], **variables}
    return subprocess.run([*command, "config"], env=env, capture_output=True, text=True)


@pytest.mark.parametrize("mistake", ["", "ProtectHome=perhaps"])
def test_systemd_finds_no_fault_in_the_unit_and_would_find_one(tmp_path, mistake):
    unit = tmp_path / "saccade.service"
    # The program must exist.
    text = UNIT.replace("/opt/saccade/bin/saccade", sys.executable)
    unit.write_text(text.replace("[Service]\n", f"[Service]\n{mistake}\n"))
    done = subprocess.run([program("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    complaints = [line for line in (done.stdout + done.stderr).splitlines() if unit.name in line]
    assert len(complaints) == bool(mistake), complaints
    assert mistake or done.returncode == 0, done.stderr


def test_the_unit_writes_only_where_it_may():
    _, command, *arguments = shlex.split(setting("ExecStart"))
    assert command == "serve"
    assert data_folder(arguments) == f"/var/lib/{setting('StateDirectory')}"
    assert setting("Environment") == f"NUMBA_CACHE_DIR=/var/cache/{setting('CacheDirectory')}"


def test_compose_keeps_the_data_in_a_volume_that_the_images_user_owns(tmp_path):
    done = compose_config(tmp_path, SACCADE_TOKEN="change-me")
    assert done.returncode == 0, done.stderr
    service = yaml.safe_load(done.stdout)["services"]["saccade"]
    # Compose 1 prints a mount as SOURCE:TARGET:MODE, and Compose 2 as a table.
    mounts = [
        m.split(":")[:2] if isinstance(m, str) else (m["source"], m["target"]) for m in service["volumes"]
    ]
    sources = {target: source for source, target in mounts}
    folder = data_folder(service["command"])
    assert sources[folder] == "data"
    assert re.search(rf"install -d -o saccade .* {folder}$", DOCKERFILE, re.M)
    config = service["command"][service["command"].index("--config") + 1]
    assert Path(sources[config]).samefile(ROOT / "deploy/saccade.toml")
    assert service["environment"]["SACCADE_TOKEN"] == "change-me"


def test_compose_asks_for_a_token(tmp_path):
    done = compose_config(tmp_path)
    assert done.returncode != 0 and "SACCADE_TOKEN" in done.stderr


def test_the_example_config_serves(tmp_path):
    text = (ROOT / "deploy/saccade.toml").read_text()
    assert '"/dev/video0"' in text
    (tmp_path / "saccade.toml").write_text(text.replace('"/dev/video0"', '"demo"'))
    (tmp_path / "private").mkdir()
    (tmp_path / "data").symlink_to("private")  # as systemd makes it for a dynamic user
    with serving("--config", tmp_path / "saccade.toml", "--data", tmp_path / "data") as server:
        assert list(server.http.get("/api/config", params={"source": "door"}).json()["zones"]) == ["step"]
        assert server.stop() == 0
