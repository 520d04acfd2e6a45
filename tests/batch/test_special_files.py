"""A pipe, socket or device that is named like an input does not hold up the folder it is in."""

import os
import re
import socket
import sys
import threading
from pathlib import Path

import cv2
import pytest

from tests.media import contents, moving_square, write_video
from tests.support import assert_refused, backdrop, saccade

pytestmark = [pytest.mark.skipif(sys.platform == "win32", reason="needs FIFOs"), pytest.mark.timeout(120)]


def make_socket(path):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(path)


def link_to_pipe(path):
    os.mkfifo("pipe")
    Path(path).symlink_to(Path("pipe").absolute())


def link_to_device(path):
    Path(path).symlink_to(os.devnull)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in/day").mkdir(parents=True)


def write_pictures(*names):
    for name in names:
        cv2.imwrite(name, backdrop(64, 48))


def assert_warns_once_of_each(done, *names):
    assert done.returncode == 0, done.stderr
    for line in done.stderr.splitlines():
        assert re.fullmatch(r"saccade: (warning: .*|.*: done \(. of .\)|. done, .* 0 failed)", line)
    assert [done.stderr.count(f"skipped {name}, which is a pipe") for name in names] == [1] * len(names)
    assert done.stderr.count("skipped") == len(names)


@pytest.mark.parametrize("name", ["in/a.mp4", "in/a.gif", "in/day/a.png"])
@pytest.mark.parametrize("make", [os.mkfifo, make_socket, link_to_pipe, link_to_device])
def test_the_rest_of_an_archive_is_analysed(analyze, make, name):
    write_video(Path("in/b.mp4"), moving_square(5, (96, 64)))
    make(name)
    os.mkfifo("in/control")  # not named like an input, so it is worth no warning
    assert_warns_once_of_each(analyze("in", "--out", "out"), name)
    assert list(contents(Path("out"))) == ["b.jsonl"]


@pytest.mark.parametrize("given", ["in", "in/day"])
def test_the_rest_of_a_folder_of_frames_keep_their_times(analyze, given):
    write_pictures("in/day/1.png", "in/day/3.png", "in/day/5.png")
    Path("in/day/4.png").write_text("no picture")
    special = ["in/day/2.png", "in/day/a.gif", "in/day/a.mp4"]
    for name in special:
        os.mkfifo(name)
    done = analyze(given, "--fps", 10)
    assert_warns_once_of_each(done, *special)
    assert "1 unreadable" in done.stderr
    assert [gaze["t"] for gaze in done.events("gaze")] == [0, 0.2, 0.4]


@pytest.mark.parametrize(("out", "results"), [("out", ["1.png", "3.png"]), ("out/a.mp4", ["a.mp4"])])
def test_the_rest_of_a_folder_is_reframed(out, results):
    write_pictures("in/1.png", "in/3.png")
    special = ["in/2.png", "in/a.gif", "in/day/a.mp4"]
    for name in special:
        os.mkfifo(name)
    assert_warns_once_of_each(saccade("reframe", "in", "--aspect", "1:1", "--out", out), *special)
    assert sorted(contents(Path("out"))) == results


def test_a_folder_with_nothing_else_fails(analyze):
    os.mkfifo("in/a.mp4")
    done = analyze("in")
    assert done.returncode == 1 and "skipped in/a.mp4" in done.stderr and "holds no pictures" in done.stderr


def test_a_pipe_that_is_named_outright_is_read(analyze, clip):
    os.mkfifo("in/a.mp4")
    threading.Thread(target=Path("in/a.mp4").write_bytes, args=[clip.read_bytes()], daemon=True).start()
    done = analyze("in/a.mp4")
    assert len(done.events("gaze")) == 50 and done.stderr == ""


def test_a_pipe_among_templates_is_refused(analyze, clip):
    os.mkfifo("in/a.png")
    assert_refused(analyze(clip, "--templates", "in"), "a.png", "pipe")
