"""Who speaks, whose face is whose, and the settings for subjects."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.serving import eventually

FRAME = (640, 480)
PERSON = {"id": 3, "label": "person", "x": 170, "y": 280, "width": 160, "height": 300, "confidence": 0.9}
FACE = {**PERSON, "id": 5, "label": "face", "y": 200, "width": 90, "height": 110, "speaking": 0.0}
OTHER = {**FACE, "id": 6, "x": 480, "speaking": 0.2}


@pytest.fixture
def staged(server, people):
    """Gives a dict whose fields replace the gaze's own in each picture that reaches the page."""
    fields = {}

    def relay(page_side):
        def forward(message):
            end = 4 + int.from_bytes(message[:4])
            header = json.loads(message[4:end])
            header["gaze"] |= fields
            text = json.dumps(header).encode()
            page_side.send(len(text).to_bytes(4) + text + message[end:])

        page_side.connect_to_server().on_message(forward)

    people.page.route_web_socket(re.compile("/ws/view"), relay)
    people.open(f"{server.url}/?source=people").watching()
    return fields


def meter(viewer, name):
    return viewer.page.get_by_role("meter", name=f"{name} speaking", exact=True)


def drawn_level(viewer):
    """How much of the watched face's tag is dark, along the row of its meter."""
    picture = viewer["picture"]
    scale = picture.bounding_box()["width"] / FRAME[0]
    left, top = round((FACE["x"] - 44.5) * scale), round((FACE["y"] - 54.5) * scale)
    return viewer.painted("picture", "page")[top - 9 : top - 7, left + 7 : left + 37].sum(axis=1).max()


def test_each_real_face_has_a_meter(people):
    people.says("subject-count", "2 in view")
    expect(people["subjects"].get_by_role("meter")).to_have_count(2)


def test_speaking_shows_on_a_faces_button_and_tag(people, staged):
    staged |= {"subjects": [FACE, OTHER, {**PERSON, "x": 330, "width": 60}], "subject": 5}
    people.says("subject-count", "3 in view")
    expect(meter(people, "face 5")).to_have_attribute("aria-valuenow", "0")
    expect(meter(people, "face 6")).to_have_attribute("aria-valuenow", "20")
    expect(meter(people, "person 3")).to_have_count(0)
    assert drawn_level(people) < 5

    staged["subjects"][0] = {**FACE, "speaking": 0.9}
    expect(meter(people, "face 5")).to_have_attribute("aria-valuenow", "90")
    assert drawn_level(people) > 25
    track = meter(people, "face 5")
    filled = "track => track.firstChild.getBoundingClientRect().width / track.getBoundingClientRect().width"
    eventually(lambda: track.evaluate(filled) == pytest.approx(0.9, abs=0.02))


def test_a_face_and_its_parent_are_one_person(server, people, staged):
    staged |= {
        "subjects": [{**FACE, "parent": 3, "speaking": 0.7}, {**OTHER, "parent": 9}, PERSON],
        "subject": 5,
    }
    people.says("story", "Watching person 3")
    people.says("subject-count", "2 in view")
    expect(people["subjects"].get_by_role("button")).to_have_text(["face 6", "person 3"])
    expect(people["subjects"].locator("[aria-current=true]")).to_have_text("person 3")
    expect(meter(people, "person 3")).to_have_attribute("aria-valuenow", "70")

    people.click(FACE["x"], FACE["y"])
    people.says("lock-target", "face 5")
    people.press("person 3")
    people.says("lock-target", "person 3")


def test_a_crowd_says_how_many_are_out_of_sight_and_a_first_lock_moves_no_button(server, people, staged):
    crowd = [{**FACE, "id": 10 + at, "x": 40 + 60 * at, "width": 50} for at in range(10)]
    staged |= {"subjects": crowd, "subject": 10}
    people.says("subject-count", "10 in view")
    buttons = people["subjects"].get_by_role("button")

    def places():
        return buttons.evaluate_all("all => all.map(each => each.getBoundingClientRect().bottom + scrollY)")

    def unseen():
        edge = people["subject-well"].evaluate("well => well.getBoundingClientRect().bottom + scrollY")
        return sum(bottom > edge + 1 for bottom in places())

    assert unseen() > 0
    people.press(f"Show {unseen()} more")
    assert unseen() == 0
    for width in (1200, 360):
        people.page.set_viewport_size({"width": width, "height": 800})
        server.http.delete("/api/changes?source=people")
        people.says("lock-state", "none")
        before = places()
        server.http.post("/api/lock?source=people", json={"x": FACE["x"], "y": FACE["y"]})
        people.says("lock-state", "locked")
        people.says("story", "Locked on")
        assert places() == before


def test_a_direction_just_short_of_a_turn_reads_as_0(server, people, staged):
    server.http.patch("/api/config?source=people", json={"cortex": True})
    staged["direction_deg"] = 359.7
    people.says("direction", "moving at 0°")


def test_the_subjects_card_sets_remember_s_and_refuses_an_unknown_label(server, people):
    def settings():
        return server.http.get("/api/config?source=people").json()

    card = people.page.get_by_role("region", name="Subjects")
    card.get_by_text("Who comes back").click()
    field = card.get_by_role("textbox", name="Remember (s)")
    expect(field).to_have_value("60")
    field.fill("0")
    field.press("Enter")
    eventually(lambda: settings()["remember_s"] == 0)

    card.get_by_text("With a detector").click()
    people.type("Prefer", "people")
    people.says("notice", "did you mean 'person'?")
    expect(card.get_by_role("textbox", name="Prefer")).to_have_value("")
    assert settings()["prefer"] == []
