"""The framing panel, and the bare page for OBS."""

import cv2
import numpy as np
from playwright.sync_api import expect

from tests.faces import room, scene_with
from tests.serving import eventually
from tests.viewer.page import PEOPLE

SCENE = scene_with(room(640, 480), *PEOPLE)


def ask(server, path):
    return server.http.get(f"/api/{path}?source=people").json()


def shows_the_crop(server, picture):
    left, top, width, height = map(round, ask(server, "state")["gaze"].get("crop", (0, 0, 1, 1)))
    wanted = cv2.resize(SCENE[top : top + height, left : left + width], picture.shape[1::-1])
    upright = abs(picture.shape[1] / picture.shape[0] - 9 / 16) < 0.02
    return upright and np.abs(picture - wanted).mean() < 8


def test_the_panel_sets_the_shot_and_shows_the_result_as_the_bare_page_does(server, people, visit):
    people.press("Framing", "switch")
    people.press("9:16", "radio")
    people.press("Close", "radio")
    eventually(lambda: [ask(server, "config")[key] for key in ("framing", "aspect")] == ["close", "9:16"])

    def in_the_panel():
        picture = people.pixels("framed")
        lit = picture[:, picture.any(axis=(0, 2))]
        return lit.size and shows_the_crop(server, lit)

    eventually(in_the_panel)

    bare = visit(people["crop-link"].get_attribute("href"), size=(360, 640))

    def on_the_page():
        shot = cv2.imdecode(np.frombuffer(bare.page.screenshot(), np.uint8), cv2.IMREAD_COLOR)
        return shows_the_crop(server, shot.astype(int))

    eventually(on_the_page)
    assert bare.page.inner_text("body").strip() == ""

    plain = visit(f"{server.url}/crop?source=people")
    eventually(lambda: shows_the_crop(server, plain.pixels("picture")))
    people.press("Framing", "switch")
    expect(people["framed"]).to_be_hidden()
    eventually(lambda: plain.pixels("picture").shape == SCENE.shape)
    assert bare.pixels("picture").shape[1] < 300  # the viewer's link is for framed pictures alone


def test_the_bare_page_says_why_it_has_no_picture(server, visit):
    visit(f"{server.url}/crop?source=gone").says("trouble", "gone")
