"""What the page shows, and what pointer, keys and controls do to the eye."""

import re

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from saccade_server import Config
from saccade_server.sources.demo import DemoSource
from tests.serving import eventually, next_event, serving
from tests.viewer.page import STILL_T

SCENE = DemoSource()
VAN = SCENE.things_at(STILL_T)["van"]
FRAME = (640, 480)


def state(server, part):
    return server.http.get("/api/state").json()[part]


def setting(server, key):
    return server.http.get("/api/config").json()[key]


def looks_at(viewer, x, y):
    return eventually(lambda: viewer.shown()[:2] == pytest.approx((x, y), abs=2))


def test_the_gaze_is_drawn_on_the_frame_it_belongs_to(server, visit):
    with server.connect("/ws/fixations?source=demo&types=gaze", max_queue=None) as socket:
        viewer = visit(f"{server.url}/?source=demo").watching()
        viewer.press("Activity", "checkbox")
        viewer.press("Path", "checkbox")

        def pause_on_a_mover():
            viewer.watching().page.keyboard.press("p")
            gaze = next_event(socket, "gaze", frame=viewer.shown()[2])
            things = SCENE.things_at(gaze["t"]).values()
            if gaze["mode"] == "pursuit" and any(at.moving and at.visible == 1 for at in things):
                return gaze
            viewer.page.keyboard.press("p")

        gaze = eventually(pause_on_a_mover)

    picture = viewer.pixels("picture", FRAME)
    nearby = {step: SCENE.frame_at(gaze["t"] + step / 30) for step in range(-2, 3)}
    moved = (nearby[-2] != nearby[2]).any(axis=2)
    likeness = {
        step: np.corrcoef(picture[moved].ravel(), nearby[step][moved].ravel())[0, 1] for step in nearby
    }
    assert max(likeness, key=likeness.get) == 0

    rows, cols = np.nonzero(viewer.painted("picture", "motion", FRAME))
    reach = np.hypot(cols - gaze["x"], rows - gaze["y"])
    assert np.count_nonzero((reach > 11) & (reach < 20)) > 25  # the ring about the gaze


def test_the_maps_light_up_on_the_side_where_something_moves(server, visit):
    viewer = visit(f"{server.url}/?source=demo").watching()
    expect(viewer["fps"]).to_have_text(re.compile(r"^\d+ fps$"))
    expect(viewer["latency"]).to_have_text(re.compile(r"^\d+\.\d ms$"))

    def both_lit_on_the_right():
        # From the left edge, everything that moves is to the right.
        server.http.post("/api/look?source=demo", json={"x": 0, "y": 240})
        # The gaze soon moves on, so a slow page may never show it there. Then it is sent again.
        sent_at = server.http.get("/api/state?source=demo").json()["gaze"]["frame"]
        eventually(lambda: (viewer.shown()[2] or 0) > sent_at)
        viewer.page.keyboard.press("p")
        held = viewer.shown()[:2] == (0, 240)
        blue, red = viewer.pixels("retina")[..., 0] > 190, viewer.pixels("colliculus")[..., 2] > 150
        viewer.page.keyboard.press("p")
        return held and all(
            lit.sum() > 40 and np.nonzero(lit)[1].mean() > 0.55 * len(lit) for lit in (blue, red)
        )

    eventually(both_lit_on_the_right)
    eventually(lambda: viewer.painted("race", "activity").any() and viewer.painted("race", "text").any())


def test_a_click_sends_the_eye_and_every_panel_follows(viewer):
    viewer.click(500, 150)
    looks_at(viewer, 500, 150)
    viewer.says("story", "where it was sent")
    x, y, _ = viewer.shown()
    crop = SCENE.frame_at(STILL_T)[y - 128 : y + 128, x - 128 : x + 128]
    assert np.abs(viewer.pixels("fovea") - crop).mean() < 6
    expect(viewer["log"]).to_contain_text("command")  # events come by a socket of their own

    viewer.press("Clear")
    hot = eventually(lambda: np.argwhere(viewer.pixels("heat", FRAME)[..., 2] > 240).tolist())
    assert np.mean(hot, axis=0) == pytest.approx((150, 500), abs=8)
    eventually(lambda: viewer.painted("timeline", "command")[44:52, -4].all())


def test_pause_holds_the_picture_and_stops_the_traffic_while_the_eye_runs_on(server, visit):
    viewer = visit("about:blank")
    pictures = []
    viewer.page.on("websocket", lambda ws: "ws/view" in ws.url and ws.on("framereceived", pictures.append))
    viewer.open(server.url).watching().press("Pause")
    held, received = viewer.shown()[2], len(pictures)
    eventually(lambda: state(server, "gaze")["frame"] > held + 20)
    assert viewer.shown()[2] == held
    assert len(pictures) <= received + 3
    viewer.press("Resume")
    eventually(lambda: viewer.shown()[2] > held + 20)


def test_ignore_regions_are_drawn_and_removed(server, viewer):
    viewer.press("Ignore", "radio")
    viewer.drag((300, 200), (100, 50))
    viewer.drag((600, 400), (700, 440))
    eventually(lambda: len(setting(server, "ignore")) == 2)
    assert setting(server, "ignore")[0] == pytest.approx([100, 50, 201, 151], abs=1)
    assert setting(server, "ignore")[1] == pytest.approx([600, 400, 40, 41], abs=1)

    expect(viewer.page.locator(".region")).to_have_count(2)
    first = viewer.page.locator(".region").first
    assert [first.bounding_box()[axis] for axis in "xy"] == pytest.approx(viewer.on_screen(100, 50), abs=2)
    first.get_by_role("button").click()
    expect(viewer.page.locator(".region")).to_have_count(1)
    assert [round(box[0], -1) for box in setting(server, "ignore")] == [600]


def test_keys_alone_look_ignore_lock_and_release(server, viewer):
    server.http.post("/api/look", json={"x": VAN.x - 32, "y": VAN.y - 16})
    looks_at(viewer, VAN.x - 32, VAN.y - 16)
    keys = viewer.page.keyboard
    eventually(lambda: keys.press("Tab") or viewer.page.evaluate("document.activeElement.id") == "picture")
    viewer.says("keys", "Arrows move")
    for key in ("ArrowRight", "ArrowRight", "ArrowDown", "Enter"):
        keys.press(key)
    looks_at(viewer, VAN.x, VAN.y)

    for key in ("2", "Enter"):
        keys.press(key)
    viewer.says("lock-state", "locked")
    keys.press("r")
    viewer.says("lock-state", "none")

    for key in ("3", "Shift+ArrowRight", "Shift+ArrowRight", "Shift+ArrowDown", "Enter"):
        keys.press(key)
    viewer.says("regions .region", "×")  # noqa: RUF001
    assert setting(server, "ignore")[0] == pytest.approx([VAN.x, VAN.y, 33, 17], abs=2)
    for key in ("Tab", "Enter"):
        keys.press(key)
    eventually(lambda: not setting(server, "ignore"))


def test_every_setting_has_a_control_and_the_main_ones_are_up_front(viewer):
    viewer.unfold("Settings").unfold("Subjects").says("main-settings", "Profile")
    for key, schema in Config.model_json_schema()["properties"].items():
        if key not in ("cortex", "framing", "ignore", "zones"):  # each has a control of its own kind
            assert viewer[f"title-{key}"].count() == 1, key
            up_front = schema.get("main", False) and key != "direction_deg"
            assert viewer[f"title-{key}"].is_visible() == up_front, key


def test_settings_change_both_ways_and_refuse_bad_values(server, viewer):
    viewer.unfold("Settings").unfold("Subjects")
    field = viewer.page.get_by_role("textbox", name="Fovea (px)")
    field.fill("128")
    field.press("Enter")
    eventually(lambda: viewer.pixels("fovea").shape == (128, 128, 3))
    viewer.page.get_by_role("slider", name="Fovea (px)").press("Home")
    eventually(lambda: setting(server, "fovea_px") == 16)

    field.fill("-5")
    field.press("Enter")
    viewer.says("notice", "cannot be -5")
    expect(field).to_have_value("16")

    viewer.press("home", "radio")
    eventually(lambda: setting(server, "when_still") == "home")
    viewer.page.get_by_text("With a detector").click()
    viewer.page.get_by_text("More settings").click()
    for name, typed in {"Prefer": 'Face; "dog",', "Aspect": "4x5"}.items():
        viewer.type(name, typed)
    eventually(lambda: setting(server, "aspect") == "4:5")
    assert setting(server, "prefer") == ["face", '"dog"']
    server.http.patch("/api/config", json={"fovea_px": 300, "ignore": [[1, 2, 3.5, 4]], "seed": 2**63 - 1})
    expect(field).to_have_value("300")
    expect(viewer.page.get_by_role("textbox", name="Seed")).to_have_value(str(2**63 - 1))
    viewer.says("changes", f"now {2**63 - 1}")
    viewer.type("Seed", str(2**63 - 3))
    eventually(lambda: setting(server, "seed") == 2**63 - 3)


def test_the_cortex_switch_brings_the_direction_map_and_the_spikes(server, visit):
    viewer = visit(f"{server.url}/?source=demo").watching()
    expect(viewer["spikes"]).to_be_hidden()
    viewer.press("Motion cortex", "switch")
    viewer.says("direction", "moving at")
    eventually(lambda: (viewer.pixels("spikes")[:, 20:].max(axis=2) > 200).any())
    eventually(lambda: (viewer.pixels("directions").max(axis=2) > 170).sum() > 50)
    viewer.press("Motion cortex", "switch")
    expect(viewer["spikes"]).to_be_hidden()
    assert server.http.get("/api/config?source=demo").json()["cortex"] is False


def test_the_patterns_switch_brings_the_label_and_the_blocks(server, viewer):
    viewer.press("Use the demo's patterns", "switch")
    viewer.says("patterns-help", "Click a sign")
    x, y = SCENE.patterns_at(STILL_T)["anchor"]
    viewer.click(x + 4, y - 3)
    viewer.says("label", "anchor")
    viewer.says("story", "anchor")
    looks_at(viewer, x, y)
    assert viewer.page.get_by_role("progressbar", name="anchor").evaluate("bar => bar.value") > 0.9
    assert viewer.page.get_by_role("progressbar", name="fish").evaluate("bar => bar.value") < 0.1
    assert 1 <= (viewer.pixels("shifts")[..., 1] > 150).sum() <= 4
    assert viewer.pixels("hidden").std() > 40

    # Under a lock no new fixation comes to replace the last recognition.
    server.http.post("/api/lock", json={"x": x, "y": y, "width": 40, "height": 40})
    viewer.says("lock-state", "locked")
    tag = np.s_[round(y) : round(y) + 50, round(x) + 20 : round(x) + 90]
    eventually(lambda: viewer.painted("picture", "pattern", FRAME)[tag].sum() > 200)
    viewer.press("Use the demo's patterns", "switch")
    eventually(lambda: viewer.painted("picture", "pattern", FRAME)[tag].sum() < 20)


def test_a_phone_needs_no_sideways_scrolling_and_a_tap_looks(server, visit):
    server.http.patch("/api/config", json={"cortex": True, "framing": "close"})
    server.http.put("/api/templates", json={"demo": True})
    viewer = visit(server.url, size=(340, 700), is_mobile=True, has_touch=True).watching()
    viewer.page.touchscreen.tap(*viewer.on_screen(200, 120))
    eventually(lambda: viewer.shown()[:2] == pytest.approx((200, 120), abs=4))
    server.http.post("/api/lock", json={"x": VAN.x, "y": VAN.y, "name": "W" * 100})
    viewer.says("lock-state", "locked")
    viewer.unfold("Settings").unfold("Subjects")
    for summary in ("More settings", "With a detector"):
        viewer.page.get_by_text(summary).tap()
    widest = "all => Math.max(...all.map(each => each.getBoundingClientRect().right))"
    assert viewer.page.locator("body *").evaluate_all(widest) <= 340
    assert viewer["picture"].bounding_box()["width"] > 290


@pytest.mark.parametrize(("size", "cuts_it_itself"), [((960, 540), True), ((2560, 1440), False)])
def test_the_fovea_is_sharp_and_is_sent_only_if_the_frame_is_scaled_down(
    visit, tmp_path, size, cuts_it_itself
):
    rows, columns = np.indices(size[::-1])
    picture = (255 * ((rows // 4 + columns // 4) % 2)).astype(np.uint8)
    cv2.imwrite(str(tmp_path / "a.png"), picture)
    (tmp_path / "calm.toml").write_text('when_still = "home"\nhome = [100, 300]')
    with serving("a.png", "--config", "calm.toml", cwd=tmp_path) as server:
        viewer = visit(server.url).watching()
        looks_at(viewer, 100, 300)
        expected = np.pad(picture[172:428, :228], ((0, 0), (28, 0)))
        eventually(lambda: np.abs(viewer.pixels("fovea")[..., 1] - expected).mean() < 8)
    asked = [address for address in viewer.addresses if "ws/view" in address]
    assert ("fovea=false" in asked[-1]) == cuts_it_itself
