"""The manual's snippets run, its commands parse, its links lead somewhere, and it leaves no option out."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import cv2
import pytest
import typer

from saccade_server import Config
from saccade_server.cli.main import app
from saccade_server.cli.serve_options import ServerOptions
from saccade_server.files.variables import variables_in
from saccade_server.sources.demo import DemoSource
from tests.cli.setups import layers_of
from tests.serving import serving

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
COMMANDS = typer.main.get_command(app).commands


def blocks(page, language):
    return re.findall(rf"(?<!<!-- not run -->\n)^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def command_lines(page):
    script = "\n".join(blocks(page, "sh")).replace("\\\n", " ")
    return re.findall(r"\bsaccade (\w+)([^|>&#\n]*)", script)


def links(page):
    return re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())


def pages_with(find):
    """A pattern that finds nothing in the whole manual is broken, and would let every page pass."""
    pages = [page for page in PAGES if find(page)]
    assert pages, "nothing in the manual matches"
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def server():
    with serving("demo") as running:
        yield running


@pages_with(lambda page: blocks(page, "python"))
def test_python_snippets_run(page, server, tmp_path):
    writer = cv2.VideoWriter(str(tmp_path / "video.mp4"), cv2.VideoWriter.fourcc(*"mp4v"), 30, (640, 480))
    demo = DemoSource()
    for tick in range(90):
        writer.write(demo.frame_at(tick / 30))
    writer.release()
    environment = {
        **os.environ,
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    }
    for code in blocks(page, "python"):
        command = [sys.executable, "-u", "-c", code.replace("127.0.0.1:8000", f"127.0.0.1:{server.port}")]
        with subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE) as snippet:
            if "saccade_server.client" in code:  # it may follow the server for ever
                printed = snippet.stdout.readline()
                snippet.kill()
                assert printed, code
            else:
                snippet.communicate()
                assert snippet.returncode == 0, code


@pages_with(command_lines)
def test_command_lines_parse(page):
    for name, rest in command_lines(page):
        assert COMMANDS[name].make_context(name, shlex.split(rest)).args == []


def test_every_command_with_options_has_a_line_that_is_parsed():
    shown = {name for page in PAGES for name, _ in command_lines(page)}
    assert shown >= {name for name, command in COMMANDS.items() if command.params}


@pages_with(lambda page: blocks(page, "toml"))
def test_config_snippets_load(page, tmp_path, monkeypatch):
    for text in blocks(page, "toml"):
        (tmp_path / "eye.toml").write_text(text)
        for name in variables_in(text):
            monkeypatch.setenv(name, "secret")
        layers = layers_of("--config", tmp_path / "eye.toml")
        layers.options(ServerOptions).check()
        for name in layers.tables:
            layers.check_source(name)
        assert layers.file.server or any(layers.config(name) != Config() for name in (None, *layers.tables))


@pages_with(links)
def test_links_lead_somewhere(page):
    for name, anchor in links(page):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (
                name
            )


def test_every_flag_and_setting_is_listed():
    manual = (ROOT / "docs/commands.md").read_text()
    flags = {flag for command in COMMANDS.values() for option in command.params for flag in option.opts}
    assert {flag for flag in flags if flag.startswith("--")} <= set(re.findall(r"`(--[\w-]+)", manual))
    assert set(Config.model_fields) == set(
        re.findall(r"^\| `(\w+)` \|", manual.split("## Settings")[1], re.M)
    )
