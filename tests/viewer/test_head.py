"""Steering a pan-tilt head, and its panel, on the simulated one."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.serving import eventually, serving
from tests.viewer.page import MARKUP, PHONE

pytestmark = pytest.mark.usefixtures("few_pictures")

STOP = {"pan": 0, "tilt": 0, "zoom": 0}


@pytest.fixture(scope="module")
def calibrated():
    with serving("turning=demo", "fixed=browser", "--ptz", "turning=demo") as server:
        eventually(lambda: status(server)["calibration"])
        yield server


@pytest.fixture
def head(calibrated):
    """A server whose head rests at home, with following off."""
    calibrated.http.delete("/api/changes").raise_for_status()
    calibrated.http.patch("/api/ptz", json={"enabled": False}).raise_for_status()
    calibrated.http.post("/api/ptz/goto", json={"name": "home"}).raise_for_status()
    at_rest(calibrated)
    return calibrated


def status(server):
    return server.http.get("/api/ptz").json()


def config(server):
    return server.http.get("/api/config").json()


def at_rest(server):
    return eventually(lambda: (now := status(server))["command"] == STOP and not now["by_hand"] and now)


def button(viewer, name):
    return viewer.page.get_by_role("button", name=name, exact=True)


def moves_of(viewer):
    """Gives a function that waits for the page's latest move to have these speeds, and returns them all."""
    moves = []
    viewer.page.on("request", lambda sent: "/ptz/move" in sent.url and moves.append(sent.post_data_json))

    def latest_is(**speeds):
        # Playwright calls handlers only within a call.
        eventually(lambda: viewer.page.evaluate("0") or moves[-1:] == [STOP | speeds])
        return moves

    return latest_is


def test_a_move_lasts_while_it_is_held_and_ends_with_its_page(head, visit):
    viewer = visit(head.url).watching()
    latest_is = moves_of(viewer)
    keys = viewer.page.keyboard

    caught = viewer.hold("POST", "/api/ptz/move")
    button(viewer, "Turn left").hover()
    viewer.page.mouse.down()
    go_on = caught()
    viewer.says("busy", "Working on it")  # by now many repeats were due
    viewer.page.mouse.up()
    go_on()
    assert latest_is() == [STOP | {"pan": -0.5}, STOP]

    viewer.press("Slow", "radio")
    viewer.press("Aim", "radio")
    for key in ("ArrowUp", "+"):
        keys.down(key)
    latest_is(tilt=0.2, zoom=0.2)
    keys.up("+")
    latest_is(tilt=0.2)
    viewer.page.evaluate("dispatchEvent(new Event('blur'))")
    count = len(latest_is())
    keys.up("ArrowUp")

    viewer.field("Name of the new preset").press_sequentially("a+-")
    keys.press("ArrowLeft")
    expect(viewer.field("Name of the new preset")).to_have_value("a+-")
    button(viewer, "Turn down").focus()
    keys.down("Space")
    assert latest_is(tilt=-0.2)[count] == STOP | {"tilt": -0.2}
    viewer["source"].select_option("fixed")
    latest_is()
    expect(viewer["head"]).to_be_hidden()
    expect(viewer["aim-tool"]).to_be_hidden()
    keys.up("Space")

    viewer.choose("turning")
    start = at_rest(head)["position"]["pan"]
    button(viewer, "Turn right").hover()
    viewer.page.mouse.down()
    eventually(lambda: viewer.page.evaluate("0") or status(head)["position"]["pan"] > start + 0.1)
    assert status(head)["by_hand"]
    # The page is cut off first, so that it cannot say stop.
    viewer.page.context.set_offline(True)
    viewer.page.close()
    assert at_rest(head)["position"]["pan"] < config(head)["ptz_travel"][1] - 0.2


def test_on_a_phone_a_finger_steers_with_the_picture_in_view_and_following_resumes(head, visit):
    head.http.patch("/api/config", json={"ptz_yield_s": 1000}).raise_for_status()
    phone = visit(head.url, **PHONE).watching()
    latest_is = moves_of(phone)
    phone.press("Follow", "switch")
    eventually(lambda: status(head)["enabled"])
    phone["picture"].evaluate("picture => picture.scrollIntoView()")
    expect(phone["pad"]).to_be_in_viewport(ratio=1)
    for control in phone["head"].locator(".steering :is(button, input):visible").all():
        assert min(control.bounding_box()[side] for side in ("width", "height")) >= 44

    scrolled = phone.page.evaluate("scrollY")
    box = button(phone, "Turn up and right").bounding_box()
    session = phone.page.context.new_cdp_session(phone.page)
    for kind, raised in (("touchStart", 0), ("touchMove", 40), ("touchMove", 80)):
        finger = {"x": box["x"] + 20, "y": box["y"] + 20 - raised}
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [finger]})
    phone.says("head-story", "Moving by hand")
    latest_is(pan=0.5, tilt=0.5)
    session.send("Input.dispatchTouchEvent", {"type": "touchCancel", "touchPoints": []})
    latest_is()
    assert phone.page.evaluate("[scrollY, document.documentElement.scrollWidth]") == [scrolled, 360]

    phone.says("head-wait", "Following resumes in ")
    button(phone, "Resume now").tap()
    expect(phone["head-resume"]).to_be_hidden()
    assert status(head)["resumes_in_s"] is None


def test_a_click_aims_and_zones_and_presets_stay_on_the_scene(head, visit):
    door = [[300, 100], [500, 100], [400, 300]]
    head.http.patch("/api/config", json={"zones": {"door": door}}).raise_for_status()
    viewer = visit(head.url).watching()
    viewer.press("Aim", "radio")
    viewer.click(480, 116)
    eventually(lambda: status(head)["position"]["pan"] > 0.1)
    aimed = at_rest(head)["position"]
    assert (aimed["pan"], aimed["tilt"]) == pytest.approx((0.25, 0.1), abs=0.06)
    eventually(lambda: viewer.press("Zoom in") or at_rest(head)["zone_view"]["zoom"] > 1.05)

    name = f"a/b?{MARKUP}"
    viewer.type("Name of the new preset", name)
    expect(button(viewer, f"Go to {name}")).to_have_attribute("aria-current", "true")
    assert viewer.page.locator("main img").count() == 0

    def on_picture(corners):
        pan, tilt, zoom = status(head)["zone_view"].values()
        return (np.array(corners) - (320 + 640 * pan, 180 - 640 * tilt)) * zoom + (320, 180)

    def drawn():
        points = viewer["zones polygon"].first.get_attribute("points")
        return np.array([point.split(",") for point in points.split()], float)

    eventually(lambda: np.allclose(drawn(), on_picture(door), atol=1))
    viewer.press("Zone", "radio")
    gate = [(500, 200), (630, 200), (630, 330)]
    for corner in (*gate, gate[0]):
        viewer.click(*corner)
    viewer.page.keyboard.type("gate\n")
    stored = eventually(lambda: config(head)["zones"].get("gate"))
    assert on_picture(stored) == pytest.approx(np.array(gate), abs=4)
    viewer.drag(gate[0], (450, 250))
    eventually(lambda: np.allclose(on_picture(config(head)["zones"]["gate"][0]), (450, 250), atol=4))

    viewer.press("Home")
    eventually(lambda: np.allclose(drawn(), door, atol=32))
    viewer.press(f"Go to {name}")
    eventually(lambda: status(head)["position"]["pan"] == pytest.approx(aimed["pan"], abs=0.05))
    viewer.press(f"Delete the preset {name}")
    viewer.answer("Delete")
    expect(viewer["presets"]).to_be_empty()
    assert status(head)["presets"] == ["home"]


def test_a_late_picture_or_answer_does_not_bring_back_the_heads_old_state(head, visit):
    viewer = visit(head.url)
    pictures = []  # which the test passes on to the page one at a time

    def relay(page_side):
        page_side.connect_to_server().on_message(lambda message: pictures.append((page_side, message)))

    def state_after_next_picture():
        eventually(lambda: viewer.page.evaluate("0") or pictures)
        before = viewer.shown()
        page_side, message = pictures.pop(0)
        page_side.send(message)
        eventually(lambda: viewer.shown() != before)
        return viewer["head-state"].text_content()

    viewer.page.route_web_socket(re.compile("/ws/view"), relay)
    viewer.open(head.url)
    assert state_after_next_picture() == "off"
    eventually(lambda: viewer.page.evaluate("0") or pictures)
    viewer.press("Follow", "switch")
    expect(viewer["head-calibrate"]).to_be_enabled()
    polls = []
    viewer.page.route("**/api/state?*", lambda route: polls.append(route))
    eventually(lambda: viewer.page.evaluate("0") or polls)  # from now on, no answer can mend the panel
    assert state_after_next_picture() != "off"

    old_answer = polls[0].fetch()
    head.http.patch("/api/ptz", json={"enabled": False}).raise_for_status()
    eventually(lambda: state_after_next_picture() == "off")
    count = len(polls)
    polls[-1].fulfill(response=old_answer)
    eventually(lambda: viewer.page.evaluate("0") or len(polls) > count)
    assert viewer["head-state"].text_content() == "off"


def test_the_panel_limits_the_head_moves_its_home_and_shows_what_calibration_found(head, visit):
    triangle = [[0, 0], [90, 0], [0, 90]]
    head.http.patch("/api/config", json={"zones": {"a": triangle, "b": triangle}}).raise_for_status()
    found = status(head)["calibration"]
    viewer = visit(head.url).watching()
    viewer.says("head-state", "off")
    viewer.page.get_by_text("Limits and calibration").click()
    viewer.says("head-delay", "Delay ")
    shown_delay_s = float(viewer["head-delay"].text_content().split()[1])
    assert shown_delay_s == pytest.approx(found["delay_s"], abs=0.006)
    pan = viewer["axes"].get_by_role("row").first
    expect(pan).to_contain_text("reversed" if found["pan"]["reversed"] else "normal")
    assert viewer.painted("travel", "accent").any()

    viewer.type("Travel", "1")
    viewer.says("notice", "Travel not changed: it needs 4 numbers")
    viewer.type("Travel", "1, 2, 0.5, 0")
    eventually(lambda: config(head)["ptz_travel"] == [1, 2, 0.5, 0])

    viewer.press("a", "checkbox")
    eventually(lambda: config(head)["ptz_zones"] == ["a"])
    viewer.press("Zone", "radio")
    row = viewer["zone-list"].get_by_role("listitem").first
    viewer.type("Name", MARKUP, row)
    expect(viewer.page.get_by_role("checkbox", name=MARKUP)).to_be_checked()
    assert config(head)["ptz_zones"] == [MARKUP]
    row.get_by_role("button").click()
    viewer.says("notice", "may now start anywhere")
    assert config(head)["ptz_zones"] == []

    viewer.press("Make this home")
    with viewer.page.expect_response("**/api/ptz/presets/home?*") as answer:
        viewer.answer("Make this home")
    assert answer.value.ok

    viewer.press("Follow", "switch")
    with viewer.page.expect_request("**/api/ptz/calibrate?*") as sent:
        viewer.press("Calibrate again")
    assert sent.value.post_data_json == {"keep_home": True}
    viewer.says("head-state", "calibrating")
    viewer.press("Follow", "switch")
    viewer.says("head-state", "off")
    assert status(head)["enabled"] is False
