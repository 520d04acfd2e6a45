"""Subjects and locks: what is drawn and listed, and choosing, naming, saving and releasing them."""

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from saccade_server import Eye
from saccade_server.sources.demo import DemoSource
from tests.serving import eventually, next_event, serving
from tests.tracking.models import write_yolo
from tests.viewer.page import MARKUP, PEOPLE, STILL_T

SCENE = DemoSource()
VAN = SCENE.things_at(STILL_T)["van"]
FRAME = (640, 480)


def state(server, source):
    return server.http.get("/api/state", params={"source": source}).json()


def locks(server, source):
    return {lock["target"]: lock for lock in state(server, source)["locks"]}


def left_side_is_drawn(viewer, box, colour):
    x, y = round(box["x"] - box["width"] / 2), round(box["y"])
    return viewer.painted("picture", colour, FRAME)[y - 15 : y + 15, x - 6 : x + 7].any(axis=1).all()


def test_subjects_are_listed_and_the_watched_one_stands_out(server, people):
    people.says("subject-count", "2 in view")
    gaze = eventually(lambda: "subject" in (gaze := state(server, "people")["gaze"]) and gaze)
    watched, other = sorted(gaze["subjects"], key=lambda subject: subject["id"] != gaze["subject"])
    people.says("story", f"Watching face {watched['id']}, which ")
    expect(people["subjects"].locator("[aria-current=true]")).to_have_text(f"face {watched['id']}")
    assert left_side_is_drawn(people, watched, "pattern")
    assert not left_side_is_drawn(people, other, "pattern")

    people.page.mouse.move(*people.on_screen(other["x"], other["y"]))
    eventually(lambda: left_side_is_drawn(people, other, "text"))
    people.press("Faces", "switch")
    people.says("subject-help", "Switch on Faces")


def test_a_click_on_a_subject_locks_it_and_several_are_held_renamed_and_released_apart(server, people):
    people.says("subject-count", "2 in view")
    left, right = sorted(state(server, "people")["gaze"]["subjects"], key=lambda subject: subject["x"])
    first, second = f"face {left['id']}", f"face {right['id']}"
    people.press(second)
    people.says("story", f"Locked on “{second}”")
    people.click(PEOPLE[0][0] + 20, PEOPLE[0][1] + 30)
    eventually(lambda: list(locks(server, "people")) == [first])
    for key in ("x", "y", "width", "height"):
        assert locks(server, "people")[first][key] == pytest.approx(left[key], abs=8)

    people.press("New ones join", "checkbox")
    people.press(second)
    people.says("lock-state", "2 of 2 locked")
    both = locks(server, "people").values()
    eventually(lambda: all(left_side_is_drawn(people, lock, "lock") for lock in both))

    rows = people["locks"].get_by_role("listitem")
    people.type("Name", first, within=rows.last)
    people.says("notice", first)
    expect(rows.last.get_by_role("textbox")).to_have_value(second)
    people.type("Name", "a&b #?", within=rows.last)
    eventually(lambda: list(locks(server, "people")) == [first, "a&b #?"])
    rows.last.get_by_role("button", name="Release").click()
    expect(rows).to_have_count(1)
    assert list(locks(server, "people")) == [first]


def test_a_detectors_label_stays_text_and_names_the_lock(visit, tmp_path):
    picture = np.full((256, 512, 3), 90, np.uint8)
    picture[64:128, 320:384] = 0, 0, 230
    picture[..., 1] = SCENE.frame_at(0)[:256, :512, 1] % 32 * 8  # a lock refuses a blank patch
    cv2.imwrite(str(tmp_path / "red.png"), picture)
    write_yolo(tmp_path / "red.onnx", "v8", 2)
    (tmp_path / "labels.txt").write_text(f"cat\n{MARKUP}\n")
    flags = "--detector", "red.onnx", "--labels", "labels.txt", "--prefer", MARKUP
    with serving("red.png", *flags, cwd=tmp_path) as server:
        viewer = visit(server.url)
        viewer.says("story", f"Watching {MARKUP} ")
        viewer.press("Pause")
        viewer["subjects"].get_by_role("button", name=MARKUP).first.click()
        viewer.says("lock-target", MARKUP)
        assert viewer.page.locator("main img").count() == 0


def test_a_lock_is_drawn_named_saved_and_released(server, viewer, tmp_path):
    viewer.press("Lock", "radio")
    with server.connect("/ws/fixations?source=still&types=lock") as socket:
        viewer.drag((VAN.x - 50, VAN.y - 28), (VAN.x + 50, VAN.y + 28))
        box = next_event(socket, "lock")  # as it was drawn, before it has fitted itself to the van
    assert (box["x"], box["y"], box["width"], box["height"]) == pytest.approx((*VAN[:2], 101, 57), abs=6)
    viewer.says("lock-state", "locked")
    viewer.type("Name", MARKUP)
    viewer.says("lock-target", MARKUP)
    viewer.says("story", MARKUP)
    assert viewer.page.locator("main img").count() == 0
    lock = locks(server, "still")[MARKUP]
    assert (lock["x"], lock["y"]) == pytest.approx(VAN[:2], abs=6)
    assert viewer["locks"].get_by_role("progressbar").evaluate("bar => bar.value") > 0.5
    assert left_side_is_drawn(viewer, lock, "lock")
    eventually(lambda: viewer.painted("votes", "warn").any())

    viewer.press("Look", "radio")
    viewer.click(100, 100)
    viewer.says("notice", "release the lock first")

    viewer["locks"].get_by_role("textbox").fill("van")  # the click on Save is what ends the typing
    saved = viewer.save("Save", tmp_path)
    assert saved.name == "van.npz"
    eye = Eye()
    eye.load_target(saved)
    found = [e for tick in range(30) for e in eye.step(SCENE.frame_at(STILL_T), tick / 30).events]
    last = [event for event in found if event.type == "lock"][-1]
    assert (last.target, last.state, last.x) == ("van", "locked", pytest.approx(VAN.x, abs=10))

    viewer.press("Release all")
    viewer.says("lock-state", "none")
    assert not locks(server, "still")


def test_the_picture_holds_while_a_box_is_drawn_and_the_lock_names_that_frame(server, viewer):
    viewer.press("Lock", "radio")
    mouse = viewer.page.mouse
    mouse.move(*viewer.on_screen(VAN.x - 50, VAN.y - 28))
    mouse.down()
    seen = viewer.shown()[2]
    mouse.move(*viewer.on_screen(VAN.x + 50, VAN.y + 28))
    eventually(lambda: state(server, "still")["gaze"]["frame"] > seen + 10)
    assert viewer.shown()[2] == seen
    with viewer.page.expect_request("**/api/lock*") as sent:
        mouse.up()
    assert sent.value.post_data_json["frame"] == seen
    viewer.says("lock-state", "locked")
