"""Sources that come and go, the webcam, the token and a proxy's path."""

import os
import re
import shutil
import subprocess
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus

from saccade_server.jit.folders import PACKAGE, folders
from saccade_server.server.context import MAX_CLIENTS
from saccade_server.sources.demo import DemoSource, demo_templates
from tests.serving import eventually, serving
from tests.support import SACCADE, free_port
from tests.viewer.page import MARKUP


def kinds(server):
    return [source["kind"] for source in server.http.get("/api/sources").json()]


def test_the_chosen_source_is_shown_and_survives_a_reload(server, viewer):
    viewer["source"].select_option("demo")
    expect(viewer.page).to_have_title("demo · saccade")
    viewer.page.reload()
    viewer.watching()
    expect(viewer["source"]).to_have_value("demo")


def test_a_source_that_is_not_there_is_waited_for_and_no_other_is_shown(server, visit):
    viewer = visit(f"{server.url}/?source=browser")
    viewer.says("curtain-title", "There is no source “browser”")
    viewer.says("curtain-text", "“still”, “people”, “demo”")
    expect(viewer["source"]).to_have_value("browser")
    expect(viewer["settings-title"]).to_be_hidden()
    assert not [address for address in viewer.addresses if "/ws/" in address]

    viewer.press("Send my webcam")
    viewer.watching().press("Ignore", "radio")
    viewer.drag((100, 100), (200, 200))
    viewer.says("region-list", "at 100, 100")
    viewer.press("Stop my webcam")
    expect(viewer["source"]).to_have_value("still")
    expect(viewer["region-list"]).to_be_empty()
    viewer.press("Use my webcam")
    viewer.watching().says("region-list", "at 100, 100")

    server.http.delete("/api/changes?source=browser")
    server.http.delete("/api/sources?source=browser")
    viewer.says("notice", "another page or program removed its source")
    viewer.says("webcam", "Use my webcam")
    viewer.says("curtain-title", "There is no source “browser”")
    assert not viewer.pixels("picture").any()


def test_a_mistyped_source_shows_no_other_and_the_menu_leads_on(server, visit):
    viewer = visit(f"{server.url}/?source=peple")
    viewer.says("curtain-title", "There is no source “peple”")
    viewer.says("state", "missing")
    assert not viewer.pixels("picture").any()
    expect(viewer.choose("people")["source"]).not_to_contain_text("peple")


def test_one_viewer_too_many_is_told_why_and_gets_in_when_there_is_room(server, visit):
    with ExitStack() as others:

        def join():
            with suppress(InvalidStatus):  # the server may not have noticed yet that an earlier page is gone
                return others.enter_context(server.connect("/ws/view?width=160&fovea=false"))

        for _ in range(MAX_CLIENTS["viewers"]):
            eventually(join)
        with pytest.raises(InvalidStatus, match="429"):  # a program that does not ask is refused as ever
            server.connect("/ws/view")
        viewer = visit(server.url)
        bare = visit(f"{server.url}/crop?width=64")
        viewer.says("curtain-text", "already has 32 viewers")
        viewer.says("state", "refused")
        bare.says("trouble", "already has 32 viewers")
    viewer.watching().says("state", "live")


def test_the_webcam_feeds_a_source_until_another_page_takes_over_or_it_is_stopped(server, visit):
    first = visit(server.url).watching()
    first.press("Use my webcam")
    expect(first["source"]).to_have_value("browser")
    blue, green, red = np.median(first.watching().pixels("picture"), axis=(0, 1))
    assert green > 2 * max(blue, red)  # Chromium's fake camera
    assert (server.source("browser")["width"], server.source("browser")["height"]) == (640, 480)

    # A hidden tab gets no frame callbacks.
    first.page.evaluate("HTMLVideoElement.prototype.requestVideoFrameCallback = () => 0")
    frames = server.source("browser")["frames"]
    eventually(lambda: server.source("browser")["frames"] > frames + 10)

    second = visit(server.url)
    second.press("Use my webcam")
    first.says("webcam", "Use my webcam")
    first.says("notice", "page")
    second.press("Stop my webcam")
    eventually(lambda: "browser" not in kinds(server))
    expect(second["source"]).to_have_value("still")
    second.watching()


def test_a_refused_camera_is_explained(server, visit):
    server.http.post("/api/sources", json={"kind": "browser"})
    viewer = visit(f"{server.url}/?source=browser", permissions=())
    viewer.says("curtain-title", "Waiting for a webcam")
    viewer.press("Send my webcam")
    viewer.says("notice", "not allowed to use the camera")
    viewer.press("Remove")
    eventually(lambda: "browser" not in kinds(server))


def test_it_says_when_the_source_or_the_server_is_down_and_comes_back_by_itself(visit):
    port = free_port()
    with serving(f"<b>door</b>=http://127.0.0.1:{free_port()}/video", "--port", port) as server:
        viewer = visit(server.url)
        viewer.says("curtain-title", "The source is down")
        viewer.says("curtain-text", "127.0.0.1")
        expect(viewer["source"].get_by_role("option").first).to_have_text("<b>door</b>")
        viewer.press("Watch the demo")
        expect(viewer["source"]).to_have_value("demo")
        viewer.watching().press("Remove")
        viewer.says("curtain-title", "The source is down")
        assert not viewer.pixels("fovea").any()
        viewer.press("Use my webcam")
        viewer.watching()
        bare = visit(f"{server.url}/crop?source=browser&width=64")
        eventually(lambda: bare.pixels("picture").shape == (48, 64, 3))
    viewer.says("curtain-title", "The server is not answering")
    viewer.says("state", "offline")
    expect(viewer["panels"]).to_have_css("filter", "grayscale(1)")
    viewer.says("story", "Waiting for a picture")
    held = bare.pixels("picture")
    assert held.any() and not bare["trouble"].text_content()
    with serving("demo", "--port", port) as server:
        eventually(lambda: "browser" in kinds(server))
        expect(viewer["source"]).to_have_value("browser")
        viewer.watching().says("state", "live")
        expect(viewer["panels"]).to_have_css("filter", "none")
        eventually(lambda: (bare.pixels("picture") != held).any())


def test_a_first_start_shows_the_picture_and_the_progress_of_compiling(server, visit, tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [*SACCADE, "serve", "demo", "--port", "0"]
    with subprocess.Popen(command, env=env, stderr=subprocess.PIPE, text=True) as first:
        try:
            viewer = visit(re.search(r"compiling.*(http\S+)", first.stderr.readline())[1])
            viewer.says("busy", "Compiling the eye")
            viewer.says("story", "getting ready")
            expect(viewer["curtain"]).to_be_hidden()
            before = viewer.pixels("picture", (640, 480))
            assert np.abs(before - DemoSource().frame_at(0)).mean() < 15
            eventually(lambda: (viewer.pixels("picture", (640, 480)) != before).any())
            expect(viewer["busy-progress"]).to_be_visible()
            # The kernels are lent by the other server, to save the wait.
            shutil.copytree(folders(PACKAGE)[1], tmp_path / "saccade-kernels" / "lent")
            viewer.watching()
            expect(viewer["busy"]).to_be_hidden()
        finally:
            first.terminate()


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    (folder / "signs").mkdir()
    cv2.imwrite(str(folder / "signs" / f"{MARKUP}.png"), demo_templates()["fish"])
    flags = "--token", "a&b#c", "--root-path", "/eye", "--templates", folder / "signs"
    with serving("demo", *flags) as server:
        server.page_url = f"http://{urlsplit(server.url).netloc}/eye/"
        server.ready_link = f"{server.page_url}?token=a%26b%23c"
        yield server


def test_the_ready_link_works_under_a_path_and_its_token_leaves_the_address_bar(guarded, visit):
    viewer = visit(guarded.ready_link).watching()
    assert viewer.page.url == guarded.page_url
    viewer.page.reload()
    viewer.watching()
    assert {urlsplit(url).scheme for url in viewer.addresses} == {"http", "ws"}
    assert all(urlsplit(url).path.startswith("/eye/") for url in viewer.addresses)
    assert not any("token" in url for url in viewer.addresses if "/api/" in url)


def test_the_bare_page_needs_the_token_and_the_viewers_link_brings_it(guarded, visit):
    guarded.http.patch("/api/config", json={"framing": "full"})
    link = visit(guarded.ready_link).watching()["crop-link"].get_attribute("href")
    bare = visit(f"{guarded.page_url}crop")
    bare.says("trouble", "token")
    bare.open(link)
    eventually(lambda: bare.pixels("picture").std() > 20)
    assert bare.page.url == link


def test_without_a_token_it_asks_for_one(guarded, visit):
    viewer = visit(guarded.page_url)
    viewer.says("curtain-title", "needs its token")
    viewer.says("curtain-text", "--token")
    viewer["token"].fill("wröng ☃")
    viewer.press("Open")
    viewer.says("curtain-title", "was refused")
    viewer["token"].fill(" a&b#c ")
    viewer.press("Open")
    viewer.watching()
    expect(viewer["history-link"]).to_have_attribute("href", f"{guarded.page_url}history?token=a%26b%23c")

    # As after a restart with another token.
    viewer.page.route("**/api/**", lambda route: route.continue_(headers={"authorization": "Bearer old"}))
    viewer.says("curtain-title", "was refused")
    viewer.says("story", "Waiting for a picture")
    assert viewer["story"].evaluate("story => story.style.getPropertyValue('--tone')") == "#8791a8"
    assert not viewer.pixels("picture").any()
    assert not viewer.pixels("fovea").any()


def test_a_label_stays_text(guarded, visit):
    viewer = visit(guarded.ready_link).watching()
    x, y = DemoSource().patterns_at(0)["fish"]
    eventually(lambda: viewer.click(x, y) or MARKUP in viewer["label"].text_content())
    viewer.says("classes", MARKUP)
    assert viewer.page.locator("main img").count() == 0
