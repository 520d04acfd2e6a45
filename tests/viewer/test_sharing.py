"""The page beside other clients, on a slow link and under a hasty hand: nothing is lost or misdirected."""

import pytest
from playwright.sync_api import expect

from saccade_server.sources.demo import DemoSource
from tests.serving import eventually
from tests.viewer.page import STILL_T

pytestmark = pytest.mark.usefixtures("few_pictures")

SCENE = DemoSource()
SQUARE = [[10, 10], [90, 10], [90, 90], [10, 90]]


def config(server, source="still"):
    return server.http.get("/api/config", params={"source": source}).json()


def corners_of(regions):
    return [[round(side, -1) for side in box[:2]] for box in regions]


def lock_three(server, viewer):
    places = [SCENE.things_at(STILL_T)["van"], *SCENE.patterns_at(STILL_T).values()]
    for name, place in zip("abc", [places[0], places[-1], places[-2]], strict=True):
        body = {"x": place[0], "y": place[1], "width": 50, "height": 40, "name": name, "add": True}
        server.http.post("/api/lock", json=body).raise_for_status()
    eventually(lambda: viewer.names("locks") == ["a", "b", "c"])
    return viewer["locks"].get_by_role("listitem")


def locks(server):
    return server.http.get("/api/lock").json()


def test_an_edit_of_a_list_keeps_what_another_client_did_meanwhile(server, viewer):
    def meanwhile(gesture, **theirs):
        caught = viewer.hold("PATCH", "/api/config")
        gesture()
        go_on = caught()
        server.http.patch("/api/config", json=theirs).raise_for_status()
        with viewer.page.expect_response(lambda answer: answer.request.method == "PATCH" and answer.ok):
            go_on()
        return config(server)

    viewer.press("Ignore", "radio")
    now = meanwhile(lambda: viewer.drag((100, 100), (200, 200)), ignore=[[300, 300, 50, 50]])
    assert corners_of(now["ignore"]) == [[300, 300], [100, 100]]

    server.http.patch("/api/config", json={"zones": {"mine": SQUARE}, "prefer": ["cat", "cow"]})
    zones = viewer["zone-list"]
    now = meanwhile(lambda: viewer.type("Name", "door", zones), zones={"mine": SQUARE[:3], "theirs": SQUARE})
    assert now["zones"] == {"door": SQUARE[:3], "theirs": SQUARE}

    viewer.unfold("Subjects").page.get_by_text("With a detector").click()
    expect(viewer.field("Prefer")).to_have_value("cat, cow")
    now = meanwhile(lambda: viewer.type("Prefer", "dog, cat, cow"), prefer=["cat", "bird"])
    assert now["prefer"] == ["dog", "cat", "bird"]


def test_what_is_done_on_a_slow_link_goes_to_the_source_that_it_was_done_on(server, viewer):
    server.http.patch("/api/config", json={"ignore": [[10, 10, 20, 20]]})
    server.http.patch("/api/config?source=people", json={"ignore": [[500, 400, 20, 20]]})
    viewer.press("Ignore", "radio")
    viewer.says("region-list", "at 10, 10")
    caught = viewer.hold("PATCH", "/api/config")
    viewer.drag((100, 100), (200, 200))
    go_on = caught()
    viewer.press("Use the demo's patterns", "switch")
    viewer["source"].select_option("people")
    expect(viewer.page).to_have_title("people · saccade")
    expect(viewer.watching()["region-list"]).to_be_empty()  # this source's settings have not come yet
    viewer.drag((300, 300), (350, 350))
    go_on()
    viewer.says("region-list", "at 300, 300")
    assert corners_of(config(server)["ignore"]) == [[10, 10], [100, 100]]
    assert corners_of(config(server, "people")["ignore"]) == [[500, 400], [300, 300]]
    states = [server.http.get(f"/api/state?source={name}").json() for name in ("still", "people")]
    assert [state["templates"] for state in states] == ["demo", None]
    expect(viewer["patterns"]).not_to_be_checked()


def test_a_double_click_removes_one_row_and_not_the_one_that_takes_its_place(server, viewer):
    regions = [[10 * at, 0, 5, 5] for at in range(3)]
    server.http.patch("/api/config", json={"ignore": regions, "zones": dict.fromkeys("abc", SQUARE)})
    lock_three(server, viewer)
    viewer.press("Ignore", "radio")
    mouse = viewer.page.mouse
    for list_id in ("locks", "zone-list", "region-list"):
        rows = viewer[list_id].get_by_role("listitem")
        rows.first.get_by_role("button").last.click()
        expect(rows).to_have_count(2)
        mouse.down(click_count=2)
        mouse.up(click_count=2)
    # Changes go in order, so a second removal would be done before this one.
    viewer.unfold("Settings").type("Fovea (px)", "100")
    eventually(lambda: config(server)["fovea_px"] == 100)
    assert (locks(server), list(config(server)["zones"])) == (["b", "c"], ["b", "c"])
    assert config(server)["ignore"] == regions[1:]
    assert viewer["notice"].text_content() == ""  # with no waiting, since any notice goes in time


def test_a_click_elsewhere_ends_a_double_click(server, viewer):
    server.http.patch("/api/config", json={"zones": dict.fromkeys("abc", SQUARE)})
    viewer.press("Zone", "radio")
    # However slow the machine, all clicks now seem to come at once.
    viewer.page.evaluate("Object.defineProperty(Event.prototype, 'timeStamp', { value: 0 }) && 0")
    rows = viewer["zone-list"].get_by_role("listitem")
    for left in (2, 1):
        rows.first.get_by_role("button").click()
        expect(rows).to_have_count(left)
        viewer["story"].click()


def test_a_name_that_is_being_typed_stays_with_its_lock_and_never_becomes_shortcuts(server, viewer):
    rows = lock_three(server, viewer)
    keys = viewer.page.keyboard
    rows.nth(1).get_by_role("textbox").fill("bo")
    server.http.delete("/api/lock?name=a")
    expect(rows).to_have_count(2)
    keys.type("at\n")
    eventually(lambda: locks(server) == ["boat", "c"])

    rows.last.get_by_role("textbox").fill("ca")
    server.http.delete("/api/lock?name=c")
    viewer.says("notice", "“c” is gone")
    keys.type("rp2\n")
    viewer.says("pause", "Pause")
    viewer.type("Name", "ship", rows.first)
    eventually(lambda: locks(server) == ["ship"])


def test_a_lock_is_renamed_twice_and_saved_while_paused_and_escape_drops_a_name(server, viewer, tmp_path):
    row = lock_three(server, viewer).first
    viewer.press("Pause")
    for name in ("one", "two"):
        viewer.type("Name", name, row)
    eventually(lambda: locks(server) == ["two", "b", "c"])
    row.get_by_role("textbox").fill("three")
    viewer.page.keyboard.press("Escape")
    expect(row.get_by_role("textbox")).to_have_value("two")
    assert viewer.save("Save", tmp_path, row).name == "two.npz"
    assert locks(server) == ["two", "b", "c"]
    assert viewer["notice"].text_content() == ""  # with no waiting, since any notice goes in time


def test_a_click_that_slips_replaces_no_lock_and_the_hint_says_why_the_eye_stays(server, viewer):
    lock_three(server, viewer)
    viewer.says("hint", "The eye is locked")
    viewer.drag((300, 100), (312, 103))
    viewer.says("notice", "release the lock first")
    viewer.drag((300, 100), (380, 102))
    viewer.says("notice", "too thin")
    assert locks(server) == ["a", "b", "c"]


def test_typed_numbers_mean_what_they_say_and_refusals_are_in_plain_words(server, viewer):
    viewer.unfold("Settings").page.get_by_text("More settings").click()
    for name, typed in {"Refractory (s)": "0,5", "Field of view (°)": "60"}.items():
        viewer.field(name).clear()
        viewer.field(name).press_sequentially(f"{typed}\n")
    eventually(lambda: config(server)["fov_deg"] == 60)
    before = config(server)
    assert before["refractory_s"] == pytest.approx(0.5)
    for name, typed, reason in [
        ("Field of view (°)", "6-0", "Field of view not changed: “6-0” is not a number"),
        (
            "Field of view (°)",
            "180",
            "Field of view not changed: it cannot be 180, and must be less than 180",
        ),
        ("Fovea (px)", "", "Fovea not changed: it needs a number"),
        ("Fovea (px)", "99.5", "Fovea not changed: it cannot be 99.5, and must be a whole number"),
        (
            "Habituation (s)",
            "1,000",
            "Habituation not changed: “1,000” could be 1000 or 1; type one of those",
        ),
        ("Home", "1", "Home not changed: it needs 2 numbers, with commas between them"),
        ("Aspect", "wide", "Aspect not changed: give a width and a height, as in 9:16, at most 20 to 1"),
    ]:
        held = viewer.field(name).input_value()
        viewer.type(name, typed)
        expect(viewer["notice"]).to_have_text(reason)
        expect(viewer.field(name)).to_have_value(held)
    assert config(server) == before

    server.http.patch("/api/config", json={"ignore": [[at, 0, 1, 1] for at in range(64)]})
    viewer.press("Ignore", "radio")
    viewer.drag((100, 100), (200, 200))
    expect(viewer["notice"]).to_have_text("Ignored regions not changed: there can be at most 64")
