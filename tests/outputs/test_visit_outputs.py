"""A real server tells a webhook, a broker and a recording of someone who paces beside a portrait."""

import json
import math

import numpy as np
import pytest

from saccade_server.files.images import decode_image
from tests.faces import DARK, room, scene_with
from tests.media import write_video
from tests.outputs.mosquitto import Broker, Watcher
from tests.outputs.receiver import Receiver
from tests.outputs.test_mqtt import retained
from tests.serving import eventually, next_event, serving

ZONES = {
    "floor": [[0, 0], [400, 0], [400, 360], [0, 360]],
    "wall": [[440, 0], [640, 0], [640, 360], [440, 360]],
}
DOOR = "site/hall/door"


@pytest.fixture(scope="module")
def pacing(tmp_path_factory):
    wall = scene_with(room(), (540, 120, 70, 0.0, DARK))
    noise = np.random.default_rng(0)
    places = 200 + 90 * np.sin(np.linspace(0, 2 * math.pi, 40, endpoint=False))
    frames = (scene_with(wall, (x, 200, 80), noise=noise) for x in places)
    return write_video(tmp_path_factory.mktemp("pacing") / "clip.avi", frames, fps=10, codec="mjpeg")


@pytest.fixture
def broker(tmp_path):
    broker = Broker(tmp_path)
    broker.start()
    yield broker
    broker.kill()


def test_a_visitor_occupies_a_zone_and_a_portrait_does_not(pacing, broker, tmp_path):
    with (
        Watcher(broker) as watcher,
        serving(f"door={pacing}", "--mqtt", broker.url, "--data", tmp_path / "data") as server,
    ):
        server.http.patch("/api/config", json={"zones": ZONES}).raise_for_status()
        watcher.wait(f"{DOOR}/zone/floor", "ON")
        watcher.wait(f"{DOOR}/subjects", '"wall"')
        picture = watcher.wait(f"{DOOR}/picture").encode(errors="surrogateescape")
        assert decode_image(picture).size

        server.http.patch("/api/config", json={"ignore": [[0, 0, 400, 360]]}).raise_for_status()
        eventually(lambda: watcher.wait(f"{DOOR}/zone/floor") == "OFF")
        watcher.wait(f"{DOOR}/visit", '"ended"')
        assert {text for topic, text in watcher.messages if topic == f"{DOOR}/zone/wall"} == {"OFF"}

        assert f"{DOOR}/picture" in retained(broker) and f"{DOOR}/visit" not in retained(broker)
        server.http.delete("/api/visits").raise_for_status()
        eventually(lambda: f"{DOOR}/picture" not in retained(broker))
        assert "Traceback" not in server.output()


def test_every_output_hears_the_end_of_a_visit_at_a_stop(pacing, broker, tmp_path):
    record = "--record", tmp_path / "run.jsonl", "--record-types", "visit", "--record-mb", 1e-6
    with (
        Receiver(usual=503) as receiver,
        Watcher(broker) as watcher,
        serving(
            f"door={pacing}", "--mqtt", broker.url, *record, env={"SACCADE_WEBHOOK": receiver.url}
        ) as server,
        server.connect("/ws/fixations?types=visit&visits_after=0") as socket,
    ):
        started = next_event(socket, "visit")
        problems = eventually(lambda: server.http.get("/healthz").json().get("problems"))
        assert problems == {"--webhook": f"{receiver.origin} answers 503"}
        receiver.usual = 204
        eventually(lambda: server.http.get("/healthz").status_code == 200)
        assert server.http.patch("/api/config", json={"webhook": receiver.url}).status_code == 422
        shown = [server.http.get(path).text for path in ("/metrics", "/api/state", "/api/config.toml")]

        assert watcher.wait(f"{DOOR}/picture") and f"{DOOR}/picture" not in retained(broker)
        assert server.stop() == 0
        ended = next_event(socket, "visit", state="ended")
        assert json.loads(watcher.wait(f"{DOOR}/visit", '"ended"')) == ended
        assert (receiver.requests[0].event, receiver.requests[-1].event) == (started, ended)
        assert not any(
            secret in text for text in [*shown, server.output()] for secret in ("hunter2", "sesame")
        )
    for name, event in (("run.jsonl", started), ("run-2.jsonl", ended)):
        hello, recorded = map(json.loads, (tmp_path / name).read_text().splitlines())
        assert (hello["type"], recorded) == ("hello", event)
