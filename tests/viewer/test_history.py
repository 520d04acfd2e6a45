"""The history of visits, in a real browser."""

import contextlib
import functools
import time
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, quote, urlsplit

import cv2
import pytest
from playwright.sync_api import expect

from saccade_server.live.store import Store
from saccade_server.live.store.visits import StoredVisit, insert_visit
from tests.faces import BROWN, DARK, HAIR, LIGHT, room, scene_with
from tests.serving import eventually, next_event, serving
from tests.viewer.page import MARKUP, PHONE, filming
from tests.visitors import FPS, ZONES, Visitor, visitor_frames, write_visitors

TOKEN = "a&b#c"
ODD_ZONE = "a&b=c #é"
PER_DAY = 61
DAYS = (0, 1, 2, 4, 5, 6, 7, 8, 9, 10)  # before today. Nobody came three days ago.

# The browser is put where it is early afternoon, so that no test meets midnight. That is never Greenwich.
NOW = datetime.now(UTC)
HOURS_EAST = 13 - NOW.hour or 1
TIME_ZONE = f"Etc/GMT{-HOURS_EAST:+d}"
TODAY = (NOW + timedelta(hours=HOURS_EAST)).date()
MIDNIGHT = datetime(*TODAY.timetuple()[:3], tzinfo=UTC).timestamp() - HOURS_EAST * 3600

# Without its timer, the page can learn news only from its socket. `poll()` is one tick of that timer.
# The page starts it as it loads, before the client starts one of its own.
MANUAL_POLL = "window.setInterval = (tick) => void (window.poll ??= tick)"


def day(days_ago):
    return (TODAY - timedelta(days_ago)).isoformat()


def made_visits(days=DAYS, per_day=PER_DAY):
    """Newest first. Today's are in its first half, and other days have one in their first and last second."""
    visits = []
    for days_ago in days:
        span_s = 86399 if days_ago else 43200
        for index in reversed(range(per_day)):
            started_at = round(MIDNIGHT - days_ago * 86400 + index * span_s / (per_day - 1), 3)
            number = len(visits)
            visit = StoredVisit(
                id=round(started_at * 1000) + 500,
                source=("door", "yard", MARKUP)[number % 3],
                subject=number,
                label=("face", "person", "face", "face", MARKUP)[number % 5],
                state="ended",
                started_at=started_at,
                duration_s=(12.4, 95, 0.6, 3725)[number % 4],
                zones=((), ("step",), ("gate", "step"), (), (MARKUP, ODD_ZONE), (), ())[number % 7],
            )
            visits.append(visit)
    return visits


@functools.cache
def portrait(number):
    looks = 90, 0.0, (BROWN, LIGHT, DARK)[number % 3], False, HAIR, (20 * number, 90, 220 - 20 * number)
    return cv2.imencode(".jpg", scene_with(room(200, 240, number), (100, 110, *looks)))[1].tobytes()


def picture_of(visit):
    return portrait(visit.subject % 11)


def picture_path(data, visit):
    utc_day = time.strftime("%Y-%m-%d", time.gmtime(visit.id // 1000))
    return data / "visit-pictures" / utc_day / f"{visit.id}.jpg"


def fill(data, visits):
    database = Store(data).database
    with contextlib.closing(database), contextlib.closing(database.connect()) as connection, connection:
        for visit in visits:
            insert_visit(connection, visit, len(picture_of(visit)))
            picture_path(data, visit).parent.mkdir(parents=True, exist_ok=True)
            picture_path(data, visit).write_bytes(picture_of(visit))


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """A server with many visits, a token and a proxy's path. Its own sources see nobody."""
    folder = tmp_path_factory.mktemp("history")
    cv2.imwrite(str(folder / "room.png"), room(160, 120))
    fill(folder / "data", made_visits())
    flags = "--data", "data", "--token", TOKEN, "--root-path", "/eye"
    with serving("door=room.png", "yard=room.png", *flags, cwd=folder) as server:
        server.data = folder / "data"
        server.page_url = f"http://{urlsplit(server.url).netloc}/eye/history"
        yield server


@pytest.fixture
def browse(visit):
    def browse(url, **options):
        viewer = visit("about:blank", **{"timezone_id": TIME_ZONE, "locale": "en-GB", **options})
        viewer.page.add_init_script(MANUAL_POLL)
        return viewer.open(url)

    return browse


@pytest.fixture
def history(archive, browse):
    def history(query="", **options):
        viewer = browse(f"{archive.page_url}?token={quote(TOKEN)}&{query}", **options)
        viewer.says("state", "live")
        return viewer

    return history


def stored(server, **query):
    """The server's visits, newest first."""
    visits = []
    while page := server.http.get("/api/visits", params={"limit": 500, **query}).json():
        visits += [StoredVisit(**each) for each in page]
        query["before"] = visits[-1].id
    return visits


def ids(visits):
    return [visit.id for visit in visits]


def listed(viewer):
    return viewer.page.evaluate("[...document.querySelectorAll('#days li')].map((li) => +li.dataset.id)")


def lists(viewer, visits):
    """Wait until the page begins with these visits, of which it may hold only the first page."""
    eventually(lambda: listed(viewer)[:100] == ids(visits)[:100])


def card(viewer, visit_id):
    return viewer.page.locator(f"[data-id='{visit_id}'] button")


def shows(viewer, visit):
    """Wait for the larger view to hold this visit, with its picture."""
    clock = time.strftime("%H:%M:%S", time.gmtime(visit.started_at + HOURS_EAST * 3600))
    viewer.says("detail-title", clock)
    expect(viewer["detail"].get_by_role("img")).to_be_visible()


def confirm(viewer, button):
    viewer.page.get_by_role("alertdialog").get_by_role("button", name=button, exact=True).click()


def pictures_asked(viewer):
    return [url for url in viewer.addresses if ".jpg" in url]


@contextlib.contextmanager
def someone_at_the_webcam(server):
    """A visit that goes on until the block ends. Gives its id."""
    name = server.http.post("/api/sources", json={"kind": "browser"}).json()["name"]
    server.http.patch(f"/api/config?source={name}", json={"zones": ZONES}).raise_for_status()
    try:
        with filming(server, name, visitor_frames([Visitor(0, 600)]), FPS):
            (arrived,) = eventually(lambda: stored(server, source=name))
            yield arrived.id
    finally:
        server.http.delete(f"/api/sources?source={name}")


def test_visits_are_shown_by_local_day_and_a_long_list_stays_light(archive, history):
    visits = stored(archive)
    viewer = history()
    assert listed(viewer) == ids(visits[:100])
    expect(card(viewer, visits[0].id)).to_have_text("12:00:0012 sdoorface")
    expect(card(viewer, visits[0].id).locator("img")).to_have_js_property("naturalWidth", 200)
    name = "11:48:00, person at yard, in step, 1 minute 35 seconds"
    expect(card(viewer, visits[1].id)).to_have_accessible_name(name)
    assert 0 < len(pictures_asked(viewer)) < 50

    while viewer["no-older"].is_hidden():
        count = len(listed(viewer))
        viewer.page.evaluate("scrollTo(0, document.body.scrollHeight)")
        eventually(lambda count=count: len(listed(viewer)) > count or viewer["no-older"].is_visible())
    assert listed(viewer) == ids(visits)
    days = viewer.page.locator("#days section")
    assert days.evaluate_all("all => all.map((day) => day.querySelectorAll('li').length)") == [PER_DAY] * 10
    titles = days.get_by_role("heading").all_text_contents()
    assert titles[:2] == ["Today", "Yesterday"]
    assert "{0.day} {0:%B}".format(TODAY - timedelta(2)) in titles[2]

    card(viewer, visits[-1].id).scroll_into_view_if_needed()
    expect(card(viewer, visits[-1].id).locator("img")).to_be_visible()
    assert viewer.page.locator("#days img").count() < 60
    assert viewer.page.locator("#days *").count() < 3 * len(visits)

    # On coming back to the tab, it reads all of them again, which takes more than one request.
    archive.http.delete(f"/api/visits/{visits.pop(300).id}")
    viewer.page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    eventually(lambda: listed(viewer) == ids(visits))
    viewer.press("To the top")
    expect(card(viewer, visits[0].id).locator("img")).to_be_in_viewport()


def test_filters_and_the_day_live_in_the_address_and_names_stay_text(archive, history):
    viewer = history()
    wanted = {}
    for name, value in {"zone": ODD_ZONE, "source": MARKUP, "label": MARKUP}.items():
        viewer.page.get_by_label(name.title(), exact=True).first.select_option(value)
        wanted[name] = value
        lists(viewer, stored(archive, **wanted))
    matches = stored(archive, **wanted)
    assert 3 < len(matches) < 100
    assert parse_qs(urlsplit(viewer.page.url).query) == {name: [value] for name, value in wanted.items()}
    viewer.page.reload()
    lists(viewer, matches)
    expect(viewer["zone"]).to_have_value(ODD_ZONE)
    expect(card(viewer, matches[0].id).get_by_text(MARKUP)).to_have_count(3)
    card(viewer, matches[0].id).click()
    expect(viewer["detail"].get_by_text(MARKUP)).to_have_count(3)
    viewer.press("Delete…")
    viewer.says("confirm-text", f"{MARKUP} at {MARKUP}")
    assert viewer.page.locator("img[onerror]").count() == 0
    viewer.press("Cancel")
    viewer.press("Close")

    viewer.press("Clear filters")
    lists(viewer, stored(archive))
    assert viewer.page.url == archive.page_url
    viewer["day"].fill(day(1))
    lists(viewer, stored(archive, until=MIDNIGHT))
    assert viewer.page.url == f"{archive.page_url}?day={day(1)}"
    expect(viewer["empty-day"]).to_be_empty()
    viewer["day"].fill(day(3))
    lists(viewer, stored(archive, until=MIDNIGHT - 3 * 86400))
    viewer.says("empty-day", "no visits")


def test_an_address_may_name_an_unknown_source_a_day_of_25_hours_or_no_day(archive, history):
    viewer = history("source=shed&day=2025-10-26", timezone_id="Europe/Berlin")
    viewer.says("message", "No visits match")
    expect(viewer["source"]).to_have_value("shed")
    asked = {urlsplit(url).query for url in viewer.addresses if "/api/visits?" in url}
    end_of_day = datetime(2025, 10, 26, 23, tzinfo=UTC).timestamp()
    assert {float(parse_qs(query)["until"][0]) for query in asked} == {end_of_day}
    viewer.open(f"{archive.page_url}?day=2026-02-30")
    viewer.says("notice", "“2026-02-30” is not a day")
    lists(viewer, stored(archive))


def test_the_larger_view_works_by_keyboard_across_pages_and_downloads(archive, history, tmp_path):
    visits = stored(archive)
    viewer = history()
    keyboard = viewer.page.keyboard
    card(viewer, visits[0].id).press("Enter")
    shows(viewer, visits[0])
    expect(viewer["previous"]).to_be_disabled()
    keyboard.press("ArrowLeft")
    keyboard.press("ArrowRight")
    shows(viewer, visits[1])
    saved = viewer.save("Download", tmp_path)
    assert saved.name == f"yard-{day(0)}-114800.jpg"
    assert saved.read_bytes() == picture_of(visits[1])

    viewer.page.evaluate("for (let n = 0; n < 98; n++) document.getElementById('next').click()")
    shows(viewer, visits[99])
    expect(viewer["next"]).to_be_enabled()
    viewer.press("Next")
    shows(viewer, visits[100])
    keyboard.press("Escape")
    expect(card(viewer, visits[100].id)).to_be_focused()
    expect(card(viewer, visits[100].id)).to_be_in_viewport()


def test_a_phone_fits_it_all_and_swipes(archive, history):
    visits = stored(archive, zone=MARKUP)
    viewer = history(f"zone={quote(MARKUP)}", **PHONE)
    too_small_or_outside = """() => [...document.querySelectorAll("a, button, select, input")]
        .filter((control) => control.checkVisibility())
        .map((control) => [control.outerHTML, control.getBoundingClientRect()])
        .filter(([, box]) => box.height < 40 || box.left < 0 || box.right > 360)"""
    expect(card(viewer, visits[0].id).locator("img")).to_be_in_viewport(ratio=1)
    assert viewer.page.evaluate(too_small_or_outside) == []
    assert viewer.page.evaluate("document.documentElement.scrollWidth") == 360
    card(viewer, visits[0].id).tap()
    shows(viewer, visits[0])
    assert viewer.page.evaluate(too_small_or_outside) == []
    expect(viewer["delete"]).to_be_in_viewport(ratio=1)

    screen = viewer.page.context.new_cdp_session(viewer.page)
    for kind, xs in ("touchStart", [300]), ("touchMove", [200]), ("touchMove", [100]), ("touchEnd", []):
        screen.send(
            "Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": 200} for x in xs]}
        )
    shows(viewer, visits[1])


def test_the_token_is_asked_for_and_kept_out_of_addresses(archive, browse):
    viewer = browse(archive.page_url)
    viewer.says("message", "This server needs its token")
    expect(viewer["controls"]).to_be_hidden()
    viewer["token"].fill("wrong")
    viewer.press("Open")
    viewer.says("message", "That token was refused")
    viewer["token"].fill(TOKEN)
    viewer.press("Open")
    expect(viewer.page.locator("#days img").first).to_be_visible()
    assert not any("token" in url for url in viewer.addresses if "/api/" in url)
    assert all(urlsplit(url).path.startswith("/eye/") for url in viewer.addresses)

    viewer = browse(f"{archive.page_url}?token={quote(TOKEN)}&source=yard")
    viewer.says("retention", "Visits are kept for 30 days, up to 500 MB.")
    assert viewer.page.url == f"{archive.page_url}?source=yard"
    viewer.press("Live view", "link")
    expect(viewer.watching()["source"]).to_have_value("yard")


def test_it_says_how_long_each_source_keeps_visits(archive, history):
    viewer = history()
    viewer.says("retention", "Visits are kept for 30 days, up to 500 MB for each source.")
    archive.http.patch("/api/config?source=yard", json={"keep_days": 90, "keep_mb": 2000})
    viewer.page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    viewer.says("retention", "Visits at door are kept for 30 days, up to 500 MB.")
    viewer.says("retention", "Visits at yard are kept for 90 days, up to 2,000 MB.")
    archive.http.delete("/api/changes?source=yard")


def test_a_visit_arrives_live_obeys_the_filters_and_moves_nothing(archive, history):
    at_top = history("zone=left")
    other_zone = history("zone=step")
    scrolled = history()
    at_top.says("message", "No visits match")
    in_step = listed(other_zone)
    looked_at = card(scrolled, listed(scrolled)[30])
    looked_at.scroll_into_view_if_needed()
    place = looked_at.bounding_box()

    with someone_at_the_webcam(archive) as visit_id:
        eventually(lambda: stored(archive, zone="left"))
        at_top.page.evaluate("poll()")  # entering a zone is no event
        expect(card(at_top, visit_id)).to_contain_text("still here")
        first_picture = card(at_top, visit_id).locator("img").get_attribute("src")
        scrolled.says("to-newest", "1 new visit")
        expect(scrolled["news"]).to_contain_text("face at browser")
        assert looked_at.bounding_box() == place
        eventually(lambda: stored(archive, zone="left")[0].duration_s > 2)

    expect(card(at_top, visit_id)).not_to_contain_text("still here")
    (ended,) = stored(archive, zone="left")
    expect(card(at_top, visit_id)).to_contain_text(f"{int(ended.duration_s + 0.5)} s")
    expect(card(at_top, visit_id).locator("img")).not_to_have_attribute("src", first_picture)
    assert looked_at.bounding_box() == place
    scrolled.press("1 new visit")
    expect(card(scrolled, visit_id)).to_be_in_viewport()
    expect(other_zone["zone"]).to_contain_text("left")
    assert listed(other_zone) == in_step
    archive.http.delete(f"/api/visits/{visit_id}")


def test_a_visit_that_is_deleted_while_it_goes_on_does_not_come_back(archive, history):
    viewer = history("source=browser")
    with archive.connect("/ws/fixations?types=visit") as events:
        with someone_at_the_webcam(archive) as visit_id:
            card(viewer, visit_id).click()
            viewer.press("Delete…")
            confirm(viewer, "Delete")
            viewer.says("message", "No visits match")
            expect(viewer["detail"]).to_be_hidden()
        next_event(events, "visit", id=visit_id, state="ended")
    with viewer.page.expect_response("**/choices"):
        viewer.page.evaluate("poll()")
    assert listed(viewer) == []


def test_deleting_one_asks_first_and_goes_on_to_the_next(archive, history):
    visits = stored(archive)
    viewer = history()
    card(viewer, visits[2].id).click()
    viewer.page.keyboard.press("Delete")
    viewer.says("confirm", "Delete this visit?")
    viewer.page.keyboard.press("Enter")  # which cancels
    expect(viewer["confirm"]).to_be_hidden()
    assert stored(archive) == visits

    viewer.press("Delete…")
    viewer["confirm-delete"].dblclick()
    shows(viewer, visits[3])
    assert stored(archive) == visits[:2] + visits[3:]
    assert listed(viewer)[:3] == ids([*visits[:2], visits[3]])


def test_a_deletion_elsewhere_leaves_no_broken_picture(archive, history):
    visits = stored(archive)
    picture_path(archive.data, visits[5]).unlink()
    picture_path(archive.data, visits[6]).write_bytes(b"no JPEG")
    viewer = history()
    for without_picture in visits[5:7]:
        expect(card(viewer, without_picture.id)).to_contain_text("No picture")

    # The picture of this one has yet to be asked for.
    archive.http.delete(f"/api/visits/{visits[60].id}")
    card(viewer, visits[61].id).scroll_into_view_if_needed()
    expect(card(viewer, visits[60].id)).to_have_count(0)

    card(viewer, visits[61].id).click()
    shows(viewer, visits[61])
    archive.http.delete(f"/api/visits/{visits[61].id}")
    viewer.page.evaluate("poll()")
    viewer.says("notice", "That visit has been deleted")
    expect(viewer["detail"]).to_be_hidden()
    expect(card(viewer, visits[62].id)).to_be_focused()
    assert listed(viewer)[:98] == ids(visits[:60] + visits[62:100])
    assert viewer.page.evaluate("[...document.images].every((image) => image.naturalWidth)")


def test_it_follows_the_server_through_restarts_and_deletes_all(browse, tmp_path):
    visits = made_visits(days=(0, 1), per_day=4)
    fill(tmp_path / "data", visits[4:])
    cv2.imwrite(str(tmp_path / "room.png"), room(160, 120))
    with serving("room.png", "--data", "data", cwd=tmp_path) as server:
        viewer = browse(f"{server.url}/history")
        lists(viewer, visits[4:])
        expect(viewer.page.locator("#days img")).to_have_count(4)
    viewer.says("message", "The server is not answering")
    viewer.press("Delete all…")
    confirm(viewer, "Delete all")
    viewer.says("confirm-error", "The server does not answer")
    viewer.press("Cancel")
    assert listed(viewer) == ids(visits[4:])

    fill(tmp_path / "data", visits[:4])
    write_visitors(tmp_path / "hall.mp4", [Visitor(0, 3)])
    again = "--port", server.port
    with serving("hall=hall.mp4", "--data", "data", *again, cwd=tmp_path):
        eventually(lambda: listed(viewer)[-9:][1:] == ids(visits))
        expect(viewer.page.locator(".visit").first).to_contain_text("hall")
        expect(viewer["message"]).to_be_hidden()
        card(viewer, visits[0].id).click()
        shows(viewer, visits[0])

    with serving("room.png", "--data", "data", "--token", TOKEN, *again, cwd=tmp_path) as server:
        viewer.says("message", "This server needs its token")
        assert viewer.page.locator("main img, dialog img, .visit, dialog[open]").count() == 0
        assert "door" not in viewer.page.locator("body").text_content()
        viewer.page.keyboard.type(f"{TOKEN}\n")
        viewer["source"].select_option("yard")
        lists(viewer, stored(server, source="yard"))
        viewer.press("Delete all…")
        viewer.says("confirm-text", "all sources and all days, whatever the filters show")
        confirm(viewer, "Delete all")
        viewer.says("message", "No visits match")
        assert stored(server) == []
        viewer.press("Clear filters")
        viewer.says("message", "No visits yet")


def test_a_server_without_a_data_folder_says_how_to_get_a_history(server, browse):
    viewer = browse(f"{server.url}/history")
    viewer.says("message", "This server keeps no visits")
    viewer.says("message", "saccade serve --data")
    expect(viewer["controls"]).to_be_hidden()
