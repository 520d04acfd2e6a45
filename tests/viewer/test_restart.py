"""What the viewer and the page for OBS do when the server stops, and when it comes back."""

import signal
from itertools import repeat

import cv2
import pytest
from playwright.sync_api import expect

from saccade_server.sources.demo import DemoSource
from tests.faces import room, scene_with
from tests.serving import eventually, serving
from tests.support import free_port
from tests.viewer.page import PEOPLE, PHONE, STILL_T, filming

pytestmark = pytest.mark.usefixtures("few_pictures")

VAN = DemoSource().things_at(STILL_T)["van"]
SOURCES = "door=people.png", "yard=still.png", "hall=people.png"
TARGETS = {"door": PEOPLE[0][:2], "yard": VAN[:2], "hall": PEOPLE[1][:2]}
SHOTS = {"door": "Close", "yard": "Full", "hall": "Group"}

# Notes the size of every picture that a page puts on air, however briefly.
NOTE_SIZES = """
window.sizes = new Set();
const { transferFromImageBitmap: show } = ImageBitmapRenderingContext.prototype;
ImageBitmapRenderingContext.prototype.transferFromImageBitmap = function (picture) {
  sizes.add(`${picture.width}x${picture.height}`);
  show.call(this, picture);
};
"""


@pytest.fixture
def folder(tmp_path):
    cv2.imwrite(str(tmp_path / "still.png"), DemoSource().frame_at(STILL_T))
    cv2.imwrite(str(tmp_path / "people.png"), scene_with(room(640, 480), *PEOPLE))
    return tmp_path


def set_up(viewer, source, number, by_touch):
    """Give a source settings, a region, a zone and a named lock, all of which depend on `number`."""
    click = viewer.tap if by_touch else viewer.click
    drag = viewer.swipe if by_touch else viewer.drag
    left = 60 + 100 * number
    viewer.choose(source).type("Fovea (px)", str(100 + number))
    viewer.press("Framing", "switch")
    viewer.press(SHOTS[source], "radio")
    viewer.press("Ignore", "radio")
    drag((left, 20), (left + 80, 70))
    viewer.press("Zone", "radio")
    for corner in ((left, 300), (left + 200, 300), (left + 100, 440)):
        click(*corner)
    viewer.field("Name of the new zone").fill(f"{source} step")
    viewer.press("Save zone")
    viewer.says("zones .name", f"{source} step")
    drag((left + 100, 440), (left, 440))
    viewer.press("Lock", "radio")
    click(*TARGETS[source])
    viewer.type("Name", f"{source} guest", viewer["locks"])
    viewer.says("story", f"Locked on “{source} guest”")


def check_shown(viewer, source, number):
    viewer.choose(source).says("story", f"Locked on “{source} guest”")
    expect(viewer.field("Fovea (px)")).to_have_value(str(100 + number))
    expect(viewer.page.get_by_role("radio", name=SHOTS[source], exact=True)).to_be_checked()
    viewer.says("zones .name", f"{source} step")
    assert viewer.names("zone-list") == [f"{source} step"]
    eventually(lambda: viewer.names("locks") == [f"{source} guest"])
    region = viewer["regions .region"].bounding_box()
    assert region["x"] == pytest.approx(viewer.on_screen(60 + 100 * number, 20)[0], abs=2)
    expect(viewer["unkept"]).to_be_hidden()


def held_by(server):
    paths = "/api/config", "/api/lock", "/api/changes"
    return {name: [server.http.get(f"{path}?source={name}").json() for path in paths] for name in TARGETS}


@pytest.mark.parametrize("device", [{}, PHONE], ids=["desktop", "phone"])
def test_three_sources_that_were_set_up_differently_are_as_they_were_after_a_kill(visit, folder, device):
    arguments = *SOURCES, "--data", "data", "--fps", 10, "--port", free_port()
    with serving(*arguments, cwd=folder) as server:
        viewer = visit(server.url, **device).watching().unfold("Settings")
        for number, source in enumerate(TARGETS):
            set_up(viewer, source, number, by_touch=bool(device))
        expect(viewer["kept"].locator("span:visible")).to_contain_text("come back after a restart")
        viewer.says("changes", "now hall guest")
        before = held_by(server)
        server.stop(signal.SIGKILL)
    viewer.says("state", "offline")
    for number, (config, _, _) in enumerate(before.values()):
        [corners] = config["zones"].values()
        assert corners[2] == pytest.approx((60 + 100 * number, 440), abs=3)

    with serving(*arguments, cwd=folder) as server:
        for number, source in reversed(list(enumerate(TARGETS))):
            check_shown(viewer, source, number)
        assert held_by(server) == before


def test_fewer_visits_are_kept_only_after_a_question_and_locks_are_handled_with_no_picture(visit, folder):
    with serving("browser", "--data", "data", cwd=folder) as server:
        viewer = visit(server.url)
        viewer.unfold("Settings").page.get_by_text("Stored visits").click()
        expect(viewer.page.locator("[data-setting^=keep] [type=range]")).to_have_count(0)
        days = "Time to keep visits (days)"

        def keep_days():
            return server.http.get("/api/config").json()["keep_days"]

        viewer.type(days, "3")
        viewer.says("confirm", "older than 3 days are deleted for good")
        viewer.answer("Cancel")
        expect(viewer.field(days)).to_have_value("30")
        assert keep_days() == 30
        viewer.type(days, "90")
        viewer.press("Reset Time to keep visits")
        viewer.says("confirm", "older than 30 days")
        viewer.answer("Cancel")
        assert keep_days() == 90
        viewer.type(days, "3")
        viewer.answer("Delete them")
        eventually(lambda: keep_days() == 3)

        with filming(server, "browser", repeat(DemoSource().frame_at(STILL_T)), fps=10):
            viewer.watching().press("Lock", "radio")
            viewer.click(*VAN[:2])
            eventually(lambda: viewer.names("locks") == ["target"])
        viewer.says("lock-state", "waiting")
        viewer.type("Name", "van", viewer["locks"])
        viewer.says("changes", "now van")
        viewer.press("Release")
        viewer.says("lock-state", "none")


def on_air(window, url):
    """Open the page for OBS. Gives a function that counts the pictures that have reached it."""
    pictures = []
    window.page.add_init_script(NOTE_SIZES)
    window.page.on("websocket", lambda socket: socket.on("framereceived", pictures.append))
    window.open(url)
    return lambda: window.page.evaluate("0") or sum(isinstance(each, bytes) for each in pictures)


def test_without_a_data_folder_the_room_stays_off_air_and_a_saved_file_brings_all_back(visit, folder):
    port = free_port()
    with serving(*SOURCES[:2], "--fps", 10, "--port", port, cwd=folder) as server:
        viewer = visit(server.url).watching()
        viewer.press("Framing", "switch")
        viewer.press("9:16", "radio")
        viewer.says("unkept", "2 changes")
        server.http.patch("/api/config?source=door", json={"zones": {'a "b"': [[0, 0], [90, 0], [0, 90]]}})
        server.http.patch("/api/config?source=yard", json={"ignore": [[1, 2, 3.5, 4]], "seed": 2**63 - 1})
        viewer.unfold("Settings").field("Fovea (px)").fill("128")  # the click is what ends the typing
        saved = viewer.save("Save as a file", folder)
        before = [server.http.get(f"/api/config?source={name}").json() for name in ("door", "yard")]
        assert [config["fovea_px"] for config in before] == [128, 256]

        linked = visit("about:blank")
        bare = visit("about:blank")
        counts = [
            on_air(linked, viewer["crop-link"].get_attribute("href")),
            on_air(bare, f"{server.url}/crop"),
        ]
        for page in (linked, bare):
            eventually(lambda page=page: page.page.evaluate("[...sizes]") == ["270x480"])

    viewer.says("state", "offline")
    for name, checked in {"Framing": True, "Motion cortex": False, "Use the demo's patterns": False}.items():
        viewer.press(name, "switch")
        expect(viewer.page.get_by_role("switch", name=name, exact=True)).to_be_checked(checked=checked)
    viewer.press("1:1", "radio")
    expect(viewer.page.get_by_role("radio", name="9:16")).to_be_checked()
    viewer.says("notice", "The server does not answer")

    with serving(*SOURCES[:2], "--fps", 10, "--port", port, cwd=folder) as server:
        for page, count in zip((linked, bare), counts, strict=True):
            enough = count() + 5
            eventually(lambda count=count, enough=enough: count() > enough)
            assert page.page.evaluate("[...sizes]") == ["270x480"]
            assert not page["trouble"].text_content()
        for page in (linked, bare):
            page.page.reload()
        linked.says("trouble", "Framing is off")
        assert linked.page.evaluate("[...sizes]") == []
        eventually(lambda: bare.page.evaluate("[...sizes]") == ["640x480"])

    with serving("--config", saved, "--port", port, cwd=folder) as server:
        assert [server.http.get(f"/api/config?source={name}").json() for name in ("door", "yard")] == before
        eventually(lambda: linked.page.evaluate("[...sizes]") == ["270x480"])
        viewer.watching().says("no-changes", "as it was at the start")
