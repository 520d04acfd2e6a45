"""Drawing, naming, moving and deleting zones, and the list of zones and regions."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.serving import eventually
from tests.viewer.page import MARKUP, PHONE

pytestmark = pytest.mark.usefixtures("few_pictures")

AROUND_A_FACE = [(60, 80), (290, 80), (290, 330), (60, 330)]


def config(server, source="people"):
    return server.http.get("/api/config", params={"source": source}).json()


def has_zones(server, wanted, source="people", slack=1):
    zones = config(server, source)["zones"]
    return list(zones) == list(wanted) and all(np.allclose(zones[n], wanted[n], atol=slack) for n in wanted)


def test_a_zone_is_drawn_named_reshaped_and_deleted_by_mouse(server, people):
    people.press("Zone", "radio")
    for corner in [*AROUND_A_FACE[:3], (500, 400)]:
        people.click(*corner)
    people.press("Undo corner")
    people.click(*AROUND_A_FACE[3])
    people.click(*AROUND_A_FACE[0])
    people.page.keyboard.type(f"{MARKUP}\n")
    eventually(lambda: has_zones(server, {MARKUP: AROUND_A_FACE}))
    people.says("zones .name", MARKUP)
    label = people["zones .name"].bounding_box()
    assert label["x"] + label["width"] / 2 == pytest.approx(people.on_screen(175, 0)[0], abs=2)
    outline = people["zones polygon"].last.bounding_box()
    assert (outline["x"], outline["y"]) == pytest.approx(people.on_screen(60, 80), abs=5)
    expect(people["subjects"].get_by_role("button", name=f" in {MARKUP}")).to_have_count(1)
    people.says("zone-list", "1 in it")
    assert people.page.locator("main img").count() == 0

    people.type("Name", "__proto__", people["zone-list"])
    people.drag(AROUND_A_FACE[2], (400, 420))
    moved = [*AROUND_A_FACE[:2], (400, 420), AROUND_A_FACE[3]]
    eventually(lambda: has_zones(server, {"__proto__": moved}))
    people.says("zones .name", "__proto__")

    # A click on a corner starts a neighbour there. A refused zone stays as it was drawn.
    beside = [AROUND_A_FACE[1], (600, 80), (600, 300)]
    for corner in beside:
        people.click(*corner)
    people.type("Name of the new zone", "__proto__")
    people.says("notice", "Another zone is named “__proto__”")
    people.type("Name of the new zone", "")
    eventually(lambda: has_zones(server, {"__proto__": moved, "zone 1": beside}))

    people["zone-list"].get_by_role("button", name="Delete the zone").first.click()
    people.says("place-count", "(1)")
    assert has_zones(server, {"zone 1": beside})


def test_a_corner_is_moved_by_the_drag_that_ends_the_typing_of_a_new_name(server, people):
    server.http.patch("/api/config?source=people", json={"zones": {"old": AROUND_A_FACE}})
    people.press("Zone", "radio")
    people["zone-list"].get_by_role("textbox").fill("new")
    mouse = people.page.mouse
    mouse.move(*people.on_screen(*AROUND_A_FACE[2]))
    mouse.down()
    people.says("zones .name", "new")
    mouse.move(*people.on_screen(400, 420), steps=2)
    mouse.up()
    eventually(lambda: has_zones(server, {"new": [*AROUND_A_FACE[:2], (400, 420), AROUND_A_FACE[3]]}))


def test_a_zone_is_drawn_and_reshaped_by_keys_alone(server, viewer):
    server.http.post("/api/look", json={"x": 100, "y": 100})
    eventually(lambda: viewer.shown()[:2] == (100, 100))
    viewer["picture"].focus()

    def press(keys):
        for key in keys.split():
            viewer.page.keyboard.press(key)

    press("4 Enter ArrowRight Enter ArrowRight Enter Enter Enter")
    expect(viewer["notice"]).to_contain_text("Zones not changed: the corners of the zone 'zone 1' lie on one")
    press("Escape")
    expect(viewer["zone-form"]).to_be_hidden()

    server.http.post("/api/look", json={"x": 200, "y": 100})
    eventually(lambda: viewer.shown()[:2] == (200, 100))
    press("Enter ArrowRight Enter Backspace ArrowRight Enter ArrowDown Shift+ArrowDown Enter Enter")
    viewer.page.keyboard.type("porch 1\n")
    eventually(lambda: has_zones(server, {"porch 1": [(200, 100), (232, 100), (232, 118)]}, "still", 0))
    expect(viewer["picture"]).to_be_focused()
    press("Tab ArrowLeft ArrowLeft Shift+ArrowUp")
    eventually(lambda: has_zones(server, {"porch 1": [(168, 98), (232, 100), (232, 118)]}, "still", 0))


def test_on_a_phone_every_region_can_be_reached_and_the_reason_is_whole(server, visit):
    regions = [[0, 100, 3, 200], [100, 477, 200, 3], [2000, 10, 50, 50]]
    server.http.patch(
        "/api/config?source=people", json={"ignore": regions, "zones": {"W" * 100: AROUND_A_FACE}}
    )
    phone = visit(f"{server.url}/?source=people", **PHONE).watching()
    phone.says("story", ", which ")
    is_whole = "text => text.scrollWidth <= text.clientWidth && text.scrollHeight <= text.clientHeight"
    assert phone["story"].evaluate(is_whole)
    assert phone["hint"].evaluate(is_whole)

    phone.press("Ignore", "radio")
    picture = phone["picture"].bounding_box()
    expect(phone["regions button"]).to_have_count(2)
    for element in [*phone["regions button"].all(), phone["zones .name"]]:
        box = element.bounding_box()
        for start, side in (("x", "width"), ("y", "height")):
            assert -1 <= box[start] - picture[start] <= picture[side] - box[side] + 1
    phone["regions button"].first.tap()

    assert phone.page.evaluate("document.documentElement.scrollWidth") == 360
    outside = phone["region-list"].get_by_role("listitem").filter(has_text="outside the picture")
    assert min(outside.get_by_role("button").bounding_box()[side] for side in ("width", "height")) >= 40
    outside.get_by_role("button").tap()
    eventually(lambda: config(server)["ignore"] == regions[1:2])
