import contextlib
import itertools
import subprocess
import sys
from pathlib import Path

import cv2
import pytest

from tests.browser import chromium
from tests.serving import serving
from tests.sources.rigs import website
from tests.support import backdrop

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def site():
    with website(EXAMPLES) as address:
        yield address


@pytest.fixture(scope="module")
def resting(site, tmp_path_factory):
    """A server whose gaze rests on the middle of the right edge, 45 degrees off axis."""
    folder = tmp_path_factory.mktemp("resting")
    cv2.imwrite(str(folder / "still.png"), backdrop(201, 101))
    (folder / "rest.toml").write_text('when_still = "rest"')
    options = "--config", folder / "rest.toml", "--fov", 90, "--allow-origin", site
    with serving(folder / "still.png", *options) as server:
        server.http.post("/api/look", json={"x": 200, "y": 50}).raise_for_status()
        yield server


@contextlib.contextmanager
def lines_of(script, *arguments):
    command = [sys.executable, EXAMPLES / script, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout
        finally:
            process.kill()


def test_print_fixations(resting):
    with lines_of("print_fixations.py", resting.url) as lines:
        assert next(lines).endswith("still  (200, 50)  command\n")


def test_pan_tilt_turns_the_simulated_camera_through_its_own_head():
    with lines_of("pan_tilt.py") as lines:
        commands = (line.split() for line in lines if line.startswith("pan "))
        # Tilt is tried this early only if the picture has answered the first pan.
        tried = [(float(pan) != 0, float(tilt) != 0) for _, pan, _, tilt in itertools.islice(commands, 3)]
    assert tried == [(True, False), (False, False), (False, True)]


def test_the_bare_page_lists_fixations_only_where_it_is_allowed(site, resting, server):
    with chromium() as browser:
        page = browser.new_page()
        page.goto(f"{site}/subscriber.html?server=127.0.0.1:{resting.port}")
        assert "(200, 50), command" in page.locator("li").first.inner_text()
        page.wait_for_function("document.querySelector('img').naturalWidth === 201")
        picture, mark = (page.locator(name).bounding_box() for name in ("img", "#mark"))
        assert mark["x"] + mark["width"] / 2 - picture["x"] == pytest.approx(480 * 200.5 / 201, abs=0.1)
        page.goto(f"{site}/subscriber.html?server=site.example:80")
        page.get_by_text("edit this page").wait_for()
        page.goto(f"{site}/subscriber.html?server=127.0.0.1:{server.port}")
        page.get_by_text("--allow-origin").wait_for()
        assert page.locator("li").count() == 0
        blocked = """url => new Promise(done => Object.assign(
            new Image(), {onload: () => done(false), onerror: () => done(true), src: url}))"""
        assert page.evaluate(blocked, f"http://localhost:{server.port}/api/frame.jpg")
