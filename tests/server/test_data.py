"""`serve --data`: what comes back after a restart, and the history of visits."""

import random
import shutil
import signal
import sys
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import httpx
import psutil
import pytest

from saccade_server.client import subscribe
from saccade_server.live.store.database import Database
from saccade_server.live.store.visits import StoredVisit, insert_visit
from tests import crashes
from tests.serving import eventually, next_event, serving
from tests.support import assert_refused, saccade
from tests.visitors import ZONES, write_visitors

SAMPLE = Path(__file__).parents[1] / "samples/data-1"


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return write_visitors(tmp_path_factory.mktemp("visitors") / "door.mp4")


def changes(server, source=None):
    found = server.http.get("/api/changes", params={"source": source} if source else {}).json()["changes"]
    return {name: (each["start"], each["now"]) for name, each in found.items()}


def locks(server):
    return [lock["target"] for lock in server.http.get("/api/state").json()["locks"]]


def test_live_changes_win_until_the_start_changes_that_value_and_can_be_reset(tmp_path):
    def start(*flags):
        return serving("a=demo", "b=demo", "--data", tmp_path / "data", *flags)

    first = "--fov", 60, "--seed", 1, "--lock", "van=300,220,60,60", "--lock", "boat=100,300,60,60"
    with start(*first) as server:
        http = server.http
        http.patch("/api/config", json={"fov_deg": 70, "seed": 2**60 + 1, "zones": ZONES}).raise_for_status()
        http.patch("/api/config?source=b", json={"profile": "paper", "memory_s": 0.08}).raise_for_status()
        http.put("/api/templates?source=b", json={"demo": True}).raise_for_status()
        http.delete("/api/lock?name=boat").raise_for_status()
        http.post("/api/lock", json={"x": 500, "y": 200, "width": 60, "add": True}).raise_for_status()
        http.patch("/api/lock?name=target", json={"name": "Zoë's"}).raise_for_status()
        http.post("/api/sources", json={"kind": "browser"}).raise_for_status()
        http.patch("/api/config?source=browser", json={"ignore": [[1, 2, 3, 4]]}).raise_for_status()
        before = {name: changes(server, name) for name in ("a", "b", "browser")}
        assert before["a"]["locks"] == (["van", "boat"], ["van", "Zoë's"])
        assert (before["b"]["profile"], before["b"]["templates"]) == (("default", "paper"), (None, "demo"))
        assert_refused(saccade("serve", "demo", "--port", 0, "--data", tmp_path / "data"), "another server")
        server.stop(signal.SIGKILL)
    with start(*first) as server:
        assert {name: changes(server, name) for name in before} == before
        assert locks(server) == ["van", "Zoë's"] and server.source("browser")["removable"]
        server.http.delete("/api/sources?source=browser").raise_for_status()
        server.stop(signal.SIGKILL)
    with start("--fov", 65, "--seed", 1, "--lock", "boat=110,300,60,60") as server:
        config = server.http.get("/api/config").json()
        assert (config["fov_deg"], config["seed"], config["zones"]) == (65, 2**60 + 1, ZONES)
        assert locks(server) == ["Zoë's", "boat"]
        assert len(server.http.get("/api/sources").json()) == 2
        server.http.post("/api/sources", json={"kind": "browser"}).raise_for_status()
        assert changes(server, "browser") == before["browser"]
        server.http.delete("/api/changes?source=b&name=profile").raise_for_status()
        assert list(changes(server, "b")) == ["templates"]
        assert "nothing named 'sead'" in server.http.delete("/api/changes?name=sead").text
        server.http.delete("/api/changes?name=locks").raise_for_status()
        assert locks(server) == ["boat"] and set(changes(server)) == {"seed", "zones"}
        server.http.delete("/api/changes?source=b").raise_for_status()
        assert server.stop() == 0
    with start(*first) as server:  # the overruled change does not come back with the old flag
        assert (set(changes(server)), changes(server, "b")) == ({"seed", "zones"}, {})


def test_a_data_folder_of_version_1_opens_whole(tmp_path):
    with serving("door=demo", "--data", shutil.copytree(SAMPLE, tmp_path / "data")) as server:
        assert changes(server) == {
            "keep_days": (30, 36500),
            "zones": ({}, ZONES),
            "locks": ([], ["van"]),
            "templates": (None, "demo"),
        }
        assert server.source("browser")["removable"]
        [visit] = server.http.get("/api/visits?zone=left&source=door&label=face").json()
        assert visit == {
            "id": 1767268801000,
            "source": "door",
            "subject": 7,
            "label": "face",
            "state": "ended",
            "started_at": 1767268800.5,
            "duration_s": 3.25,
            "zones": ["left"],
        }
        picture = server.http.get("/api/visits/1767268801000.jpg").content
        assert picture == next(SAMPLE.rglob("*.jpg")).read_bytes()


def test_nothing_that_was_confirmed_is_lost_in_a_kill(video, tmp_path):
    arguments = "demo", video, "--data", tmp_path
    ledger = crashes.Ledger()
    moments = random.Random(0)
    for after_a_visit in (True, False):
        crashes.live_and_kill(arguments, ledger, moments.uniform(0, 0.5), after_a_visit)
    with serving(*arguments) as server:
        crashes.check(server, ledger)
    assert ledger.visits and ledger.changes


def test_visits_are_announced_listed_and_deleted(video, tmp_path):
    config = tmp_path / "zones.toml"
    config.write_text("[zones]\n" + "".join(f"{name} = {corners}\n" for name, corners in ZONES.items()))
    with (
        serving(video, "--data", tmp_path / "data", "--config", config, "--token", "T") as server,
        server.connect("/ws/fixations?types=visit&visits_after=0") as asking,
        server.connect(max_queue=None) as usual,
    ):
        http = server.http
        events = [next_event(asking, "visit") for _ in range(4)]
        assert [event["state"] for event in events] == ["started", "started", "ended", "ended"]
        left, right = events[2:]
        assert (left["id"], left["zones"], right["zones"]) == (events[0]["id"], ["left"], ["right"])
        assert "seq" not in left and left["duration_s"] == pytest.approx(2.3, abs=0.7)
        seen = [next_event(usual)]
        while seen[-1].get("captured_at", 0) < right["announced_at"]:
            seen.append(next_event(usual))
        assert "visit" not in {event["type"] for event in seen}

        until = right["started_at"] + 0.001

        def ids(**query):
            return [visit["id"] for visit in http.get("/api/visits", params={"until": until} | query).json()]

        assert ids() == [right["id"], left["id"]]
        assert http.get(f"/api/visits?until={until}").json()[1].items() <= left.items()
        assert (ids(zone="left"), ids(label="dog"), ids(source="yard")) == ([left["id"]], [], [])
        assert ids(since=datetime.fromtimestamp(left["started_at"] + 0.01, UTC).isoformat()) == [right["id"]]
        page = http.get(f"/api/visits?limit=1&until={until}&token=T")
        assert "token" not in page.headers["link"]
        last = http.get(page.url.join(page.links["next"]["url"]))
        assert [visit["id"] for visit in last.json()] == [left["id"]] and not last.links
        assert http.get(f"/api/visits/{left['id']}").json() == last.json()[0]
        assert http.get("/api/visits/choices").json() == {
            "sources": ["door"],
            "labels": ["face"],
            "zones": list(ZONES),
        }

        picture = f"/api/visits/{left['id']}.jpg"
        assert http.get(picture).headers["content-type"] == "image/jpeg"
        assert httpx.get(server.url + picture, trust_env=False).status_code == 401
        assert http.delete("/api/visits?zone=left").status_code == 422
        assert [http.delete(f"/api/visits/{left['id']}").status_code for _ in range(2)] == [204, 404]
        assert (ids(), http.get(picture).status_code) == ([right["id"]], 404)

        going_on = next(e for e in subscribe(server.url, token="T", types=["visit"]) if e.state == "started")
        http.delete("/api/visits").raise_for_status()
        next_event(asking, "visit", id=going_on.id, state="ended")
        assert not {going_on.id, right["id"]} & set(ids(until=2e9))
        assert not list((tmp_path / "data").rglob(f"{going_on.id}.jpg"))


def test_times_are_read_as_people_write_them_and_a_page_follows_a_deleted_visit(tmp_path):
    noon = datetime(2026, 5, 1, 12, tzinfo=UTC).timestamp()
    (tmp_path / "keep.toml").write_text("keep_days = 36500")
    database = Database(tmp_path / "data")
    with closing(database), closing(database.connect()) as connection, connection:
        for second in range(4):  # each is announced 5 s after its start
            fields = {"subject": 1, "label": "face", "state": "ended", "duration_s": 1, "zones": ()}
            visit_id = round(1000 * (noon + second + 5))
            insert_visit(
                connection, StoredVisit(id=visit_id, source="a", started_at=noon + second, **fields), 0
            )
    with serving("a=browser", "--data", "data", "--config", "keep.toml", cwd=tmp_path) as server:
        http = server.http

        def seconds(response):
            return [visit["started_at"] - noon for visit in response.raise_for_status().json()]

        for since in ("20260501T120002Z", "2026-05-01 14:00:02 +0200", "2026-05-01T14:00:02+02:00", noon + 2):
            assert seconds(http.get(f"/api/visits?since={since}")) == [3, 2]
        assert seconds(http.get("/api/visits?since=20260503")) == []
        for query in ("since=yesterday", f"since={1000 * noon:.0f}", "since=2026", "page=2", "zone=a&zone=b"):
            assert http.get(f"/api/visits?{query}").status_code == 422
        assert "swap" in http.get("/api/visits?since=2026-05-02&until=2026-05-01").text

        page = http.get("/api/visits?limit=2")
        edge = page.json()[1]["id"]
        assert "has no picture" in http.get(f"/api/visits/{edge}.jpg").text
        http.delete(f"/api/visits/{edge}").raise_for_status()
        assert seconds(http.get(page.url.join(page.links["next"]["url"]))) == [1, 0]


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk_shows_in_the_health_check_stops_nothing_and_is_caught_up_with(video, tmp_path):
    with serving(video, "--data", tmp_path) as server, server.connect("/ws/fixations?types=visit") as socket:
        process = psutil.Process(server.process.pid)
        server.http.patch("/api/config", json={"seed": 4}).raise_for_status()
        limits = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (2000, limits[1]))
        assert server.http.patch("/api/config", json={"seed": 5}).status_code == 200
        health = server.http.get("/healthz").json()
        assert health["status"] == "degraded" and "free space" in health["problems"]["--data"]
        assert server.http.get("/api/changes").json()["problem"]
        visit = next_event(socket, "visit")
        process.rlimit(psutil.RLIMIT_FSIZE, limits)
        eventually(lambda: server.http.get("/healthz").status_code == 200)
        assert server.http.get(f"/api/visits/{visit['id']}.jpg").status_code == 200
        server.stop(signal.SIGKILL)
    with serving(video, "--data", tmp_path) as server:
        assert changes(server) == {"seed": (0, 5)}


def test_without_a_data_folder_a_missing_source_is_waited_for_and_nothing_is_stored(video, tmp_path):
    with serving("demo", "door=late.mp4", cwd=tmp_path) as server:
        http = server.http
        eventually(lambda: server.source("door")["state"] == "reconnecting")
        health = http.get("/healthz").json()
        assert health["status"] == "degraded" and "late.mp4" in health["problems"]["door"]
        assert server.source("demo")["state"] == "running"
        http.patch("/api/config?source=door", json={"zones": ZONES}).raise_for_status()
        with server.connect("/ws/fixations?types=visit") as socket:
            shutil.copy(video, tmp_path / "part")
            (tmp_path / "part").rename(tmp_path / "late.mp4")
            started = next_event(socket, "visit", source="door")
            assert http.get("/api/changes").json()["kept"] is False
            refusal = http.get("/api/visits")
            assert refusal.status_code == 409 and "--data" in refusal.text
            server.process.send_signal(signal.SIGINT)
            assert next_event(socket, "visit", id=started["id"], state="ended")["zones"] == ["left"]
    assert [path.name for path in tmp_path.iterdir()] == ["late.mp4"]
