"""`serve --mqtt` against mosquitto."""

import contextlib
import json
import re
import signal
import socket
import threading

import pytest

from saccade_server.errors import InputError, OutputError
from saccade_server.events import Status, parse_event
from saccade_server.outputs.mqtt.sink import MqttSink
from saccade_server.outputs.mqtt.topics import default_base
from tests.outputs.made_events import gaze, lock, visit
from tests.outputs.mosquitto import Broker, Watcher
from tests.serving import eventually, serving
from tests.sources.rigs import metric

JPEG = b"\xff\xd8\xff\xe0\x00\x10JFIF\x00\xff\xd9"
AS_TEXT = JPEG.decode(errors="surrogateescape")  # as a Watcher keeps it


class StubEyes:
    def __init__(self, *names, heads=()):
        self.names, self.heads = list(names), {name: {"enabled": True, "state": "watching"} for name in heads}
        self.sources, self.head = lambda: self.names, self.heads.get
        self.zone_names, self.occupied, self.pictures, self.stores = [], [], {}, True
        self.picture = self.pictures.get
        self.preset_names, self.preset = ["home"], None

    def presets(self, source):
        return self.preset_names, self.preset

    def labels(self, source):
        return ["face"]

    def zones(self, source):
        return self.zone_names

    def occupied_zones(self, source):
        return self.occupied

    def keeps_pictures(self, source):
        return self.stores

    def watch_pictures(self, on_change):
        self.on_picture = on_change

    def is_moving(self, source):
        return False

    def watch_heads(self, on_change):
        self.on_change = on_change


def retained(broker):
    """What a newcomer is given. A message of its own marks the end."""
    with Watcher(broker) as watcher:
        watcher.client.publish("end", "end")
        watcher.wait("end")
    return dict(watcher.messages[:-1])


@contextlib.contextmanager
def publishing(broker, eyes):
    with MqttSink(broker.url, eyes) as sink:
        sink.write([Status(source=name, state="running", message="") for name in eyes.names])
        eventually(lambda: "site/hall/availability" in sink._broker.retained)
        eventually(lambda: retained(broker).get("site/hall/availability") == "online")
        yield sink


def entities(broker):
    found = [json.loads(text) for topic, text in retained(broker).items() if topic.endswith("/config")]
    return {(entity["device"]["name"].removeprefix("Saccade "), entity["name"]) for entity in found}


def announced_as(watcher, name):
    def find():
        configs = {
            topic: json.loads(text) for topic, text in watcher.messages[:] if topic.endswith("/config")
        }
        return [(topic, entity) for topic, entity in configs.items() if entity["name"] == name]

    return eventually(find)[0]


@pytest.fixture
def broker(tmp_path):
    broker = Broker(tmp_path)
    yield broker
    broker.kill()


def test_it_publishes_obeys_announces_and_rides_out_a_restart(broker, served_clip):
    broker.start()
    base = "site/hall/door%2F%231"
    with Watcher(broker) as early:
        early.client.publish(
            f"{base}/command/look", '{"x": 77, "y": 77}', qos=1, retain=True
        ).wait_for_publish()
    with serving(f"door/#1={served_clip}", "--mqtt", broker.url) as server:
        with Watcher(broker) as watcher:
            watcher.wait("site/hall/availability", "online")
            assert json.loads(watcher.wait(f"{base}/fixation"))["source"] == "door/#1"

            watcher.client.publish(f"{base}/command/look", '{"x": NaN, "y": 1}')
            assert json.loads(watcher.wait(f"{base}/error"))["command"] == "look"
            watcher.client.publish(f"{base}/command/look", '{"x": 5, "y": 6}')
            watcher.wait(f"{base}/fixation", '"x":5.0,"y":6.0')
            watcher.client.publish(f"{base}/command/lock", '{"x": 80, "y": 55, "width": 40, "name": "cat"}')
            assert json.loads(watcher.wait(f"{base}/lock", '"locked"'))["target"] == "cat"
            assert not any('"x":77.0,"y":77.0' in text for _, text in watcher.messages)

            watcher.client.publish(f"{base}/command/lock", '{"x": 30, "y": 90, "width": 30, "add": true}')
            both = json.loads(watcher.wait(f"{base}/locks", '"target":"target"'))
            assert [lock["target"] for lock in both] == ["cat", "target"]
            watcher.client.publish(f"{base}/command/release", '{"name": "target"}')
            eventually(lambda: len(json.loads(watcher.wait(f"{base}/locks"))) == 1)
            assert "released" not in "".join(
                text for name, text in watcher.messages if name == f"{base}/lock"
            )
            watcher.wait(f"{base}/motion", "ON")
            watcher.client.publish(f"{base}/command/ptz", "ON")
            watcher.wait(f"{base}/error", "--ptz")
            watcher.client.publish(f"{base}/command/preset", "home")
            assert "--ptz" in watcher.wait(f"{base}/error", '"preset"')

            announced = {
                topic: json.loads(text) for topic, text in watcher.messages if topic.endswith("/config")
            }
            latest = dict(watcher.messages)
            assert len({entity["unique_id"] for entity in announced.values()}) == 10
            for topic, entity in announced.items():
                assert re.fullmatch(
                    r"homeassistant/(binary_sensor|sensor|button|image)/[\w-]+/[\w-]+/config", topic, re.ASCII
                )
                assert latest[entity["availability_topic"]] == "online"
                if "state_topic" in entity and entity["name"] != "Pattern":
                    assert entity["state_topic"] in latest
                if "value_template" in entity and entity["name"] != "Pattern":
                    field = re.fullmatch(r"{{ value_json\.(\w+) }}", entity["value_template"])[1]
                    assert field in json.loads(latest[entity["state_topic"]])
            [button] = [entity["command_topic"] for entity in announced.values() if "command_topic" in entity]

        broker.kill()
        assert "broker" in eventually(lambda: server.http.get("/healthz").json().get("problems"))["--mqtt"]
        broker.start()
        with Watcher(broker) as watcher:
            watcher.wait("site/hall/availability", "online")
            for topic in announced:
                watcher.wait(topic)
            watcher.client.publish(button, "PRESS")
            watcher.wait(f"{base}/lock", '"released"')
            assert server.http.get("/healthz").status_code == 200
            server.stop(signal.SIGKILL)
            watcher.wait("site/hall/availability", "offline")
        assert "word" not in server.output()


def test_a_head_is_switched_by_the_broker_and_shown_everywhere(broker):
    broker.start()
    with serving("--ptz", "demo", "--mqtt", broker.url) as server, Watcher(broker) as watcher:
        watcher.wait("site/hall/demo/ptz", '"enabled":true')
        watcher.client.publish("site/hall/demo/command/preset", b"nowhere\xff")
        watcher.wait("site/hall/demo/error", "there is no preset")
        eventually(lambda: server.http.put("/api/ptz/presets/Gate & 门").is_success)
        watcher.wait("site/hall/demo/presets", '"presets":["home","Gate & ')
        _, select = announced_as(watcher, "Preset")
        _, button = announced_as(watcher, "Go home")
        assert select["options"] == ["home", "Gate & 门"]
        for entity, name in ((button, button["payload_press"]), (select, select["options"][1])):
            watcher.client.publish(entity["command_topic"], name)
            eventually(lambda name=name: json.loads(watcher.wait(select["state_topic"]))["preset"] == name)

        watcher.client.publish("site/hall/demo/command/ptz", "perhaps")
        watcher.wait("site/hall/demo/error", "ON or OFF")
        watcher.client.publish("site/hall/demo/command/ptz", "off\n")
        watcher.wait("site/hall/demo/ptz", '{"enabled":false,"state":"off"}')
        assert server.http.get("/api/state").json()["ptz"]["enabled"] is False
        assert server.source()["ptz"] and metric(server, "saccade_head_up") == 1
        assert server.stop(signal.SIGHUP) == 0
        watcher.wait("site/hall/availability", "offline")


def test_the_select_follows_the_presets_and_keeps_their_names_as_text(broker):
    broker.start()
    eyes, name = StubEyes("door", heads=["door"]), '{{ 1 + 1 }} "门"/#'
    with publishing(broker, eyes), Watcher(broker) as watcher:
        watcher.wait("site/hall/door/presets", '{"presets":["home"],"preset":null}')
        topic, before = announced_as(watcher, "Preset")
        for eyes.preset_names, eyes.preset in ((["home", name], name), (["home"], None)):
            eyes.on_change("door")
            state = {"presets": eyes.preset_names, "preset": eyes.preset}
            eventually(lambda state=state: json.loads(watcher.wait(before["state_topic"])) == state)
            assert json.loads(watcher.wait(topic)) == {**before, "options": eyes.preset_names}
        assert topic.startswith("homeassistant/select/")


def test_a_broker_that_comes_late_is_waited_for_and_told_goodbye(broker):
    with contextlib.ExitStack() as stack:
        with MqttSink(broker.url, StubEyes()) as sink:
            assert "cannot reach" in sink.problem
            broker.start()
            watcher = stack.enter_context(Watcher(broker))
            watcher.wait("site/hall/availability", "online")
        watcher.wait("site/hall/availability", "offline")


def test_a_new_run_corrects_what_the_last_one_left(broker):
    broker.start()
    with publishing(broker, StubEyes("door", "old/yard", heads=["door"])) as sink:
        for source in ("door", "old/yard"):
            sink.write([lock("cat", source=source), gaze(subjects=["dog/#"], source=source)])
    assert {("door", "Turn the camera"), ("door", "Preset"), ("old/yard", "Dog/# count")} <= entities(broker)
    with Watcher(broker) as other_program:
        other_program.client.publish("site/hall/lamp/status", "on", qos=1, retain=True).wait_for_publish()

    with publishing(broker, StubEyes("door")):
        now, left = retained(broker), entities(broker)
    for source in ("door", "old%2Fyard"):
        assert parse_event(now[f"site/hall/{source}/lock"]).state == "released"
    assert parse_event(now["site/hall/old%2Fyard/status"]).state == "ended"
    assert (now["site/hall/door/count/dog%2F%23"], now["site/hall/door/locks"]) == ("0", "[]")
    assert {source for source, _ in left} == {"door"} and ("door", "Dog/# count") in left
    assert ("door", "Turn the camera") not in left and "site/hall/door/ptz" not in now
    assert not {("door", "Preset"), ("door", "Go home")} & left and "site/hall/door/presets" not in now
    assert not any("old%2Fyard/count" in topic for topic in now) and now["site/hall/lamp/status"] == "on"


def test_a_removed_source_leaves_home_assistant_and_a_head_is_reported_without_frames(broker):
    broker.start()
    eyes = StubEyes("door", "demo", heads=["door"])
    with publishing(broker, eyes) as sink:
        eyes.names.remove("demo")
        sink.write([Status(source=name, state="ended", message="stopped") for name in ("demo", "door")])
        eyes.heads["door"] = {"enabled": False, "state": "off"}
        eyes.on_change("door")
        eventually(lambda: json.loads(retained(broker)["site/hall/door/ptz"])["enabled"] is False)
        assert {source for source, _ in entities(broker)} == {"door"}


def test_zones_and_pictures_of_an_earlier_run_are_cleared(broker):
    broker.start()
    eyes = StubEyes("door", "yard")
    eyes.zone_names = eyes.occupied = ["step", "old/#"]
    eyes.pictures.update(door=JPEG, yard=JPEG)
    with publishing(broker, eyes) as sink:
        sink.write([gaze(source=source) for source in eyes.names])
    before = retained(broker)
    assert (before["site/hall/door/zone/old%2F%23"], before["site/hall/yard/picture"]) == ("ON", AS_TEXT)
    assert {("door", "Old/# occupancy"), ("yard", "Last visit")} <= entities(broker)

    eyes = StubEyes("door")
    eyes.zone_names = ["step"]
    with publishing(broker, eyes):
        now, left = retained(broker), entities(broker)
    ours = {topic: text for topic, text in now.items() if re.search("^site.*/(zone/|picture)", topic)}
    assert ours == {"site/hall/door/zone/step": "OFF"}
    names = {entity for entity in left if re.search("occupancy|visit", entity[1])}
    assert names == {("door", "Step occupancy"), ("door", "Last visit")}


def test_zones_are_followed_without_frames_and_pictures_retained_only_if_stored(broker):
    broker.start()
    eyes, topic = StubEyes("door"), "site/hall/door/picture"
    with publishing(broker, eyes) as sink, Watcher(broker) as watcher:
        for name in ("step", "porch"):
            eyes.zone_names = [name]
            watcher.wait(f"site/hall/door/zone/{name}", "OFF")
        eventually(lambda: ("door", "Porch occupancy") in entities(broker))
        assert ("door", "Step occupancy") not in entities(broker)
        assert "site/hall/door/zone/step" not in retained(broker)

        for eyes.stores, picture in ((True, JPEG + b"1"), (True, b""), (True, JPEG + b"2"), (False, JPEG)):
            eyes.pictures["door"] = picture or None
            eyes.on_picture("door")
            text = picture.decode(errors="surrogateescape")
            eventually(lambda text=text: watcher.wait(topic) == text)
            assert retained(broker).get(topic, "") == (text if eyes.stores else "")

        eyes.pictures["gone"] = JPEG
        eyes.on_picture("gone")
        sink.write([visit(1, "ended", source="gone")])
        assert parse_event(watcher.wait("site/hall/gone/visit")) == visit(1, "ended", source="gone")
        assert not any("gone" in name for name in retained(broker))


def test_two_servers_under_one_base_leave_each_other_be(broker, caplog):
    broker.start()
    with publishing(broker, StubEyes("door")), Watcher(broker) as watcher:
        with publishing(broker, StubEyes("yard")):
            assert {source for source, _ in entities(broker)} == {"door", "yard"}
        watcher.wait("site/hall/availability", "offline")
        eventually(lambda: watcher.wait("site/hall/availability") == "online")
    assert "another server" in caplog.text


def test_a_broker_that_is_unavailable_is_tried_again_and_the_password_is_not_blamed(broker):
    def refuse_once():
        with busy.accept()[0] as connection:
            connection.recv(1000)
            connection.sendall(bytes([0x20, 2, 0, 3]))  # CONNACK: server unavailable

    with contextlib.ExitStack() as stack:
        with socket.create_server(("127.0.0.1", broker.port)) as busy:
            threading.Thread(target=refuse_once).start()
            sink = stack.enter_context(MqttSink(broker.url, StubEyes()))
            assert "unavailable" in sink.problem and "password" not in sink.problem
        broker.start()
        eventually(lambda: sink.problem is None)


@pytest.mark.parametrize(
    ("host", "base"),
    [("3f2a9c41be07", "container"), ("eye-7d9f8b6c5d-x2vkq", "eye"), ("eye-0", "eye-0"), ("a+b", "a%2Bb")],
)
def test_a_new_container_keeps_its_topics(monkeypatch, host, base):
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
    monkeypatch.setattr(socket, "gethostname", lambda: host)
    assert default_base() == f"saccade/{base}"


def test_a_wrong_password_is_a_mistake(broker):
    broker.start()
    with pytest.raises(OutputError, match="user name and password") as refusal:
        MqttSink(broker.url.replace("p%40ss", "hunter2"), StubEyes()).open()
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    "url",
    ["me:hunter2@127.0.0.1", "http://127.0.0.1:1", "mqtt://", "mqtt://127.0.0.1/a/+", "mqtt://127.0.0.1/a/#"],
)
def test_an_unusable_address_is_refused(url):
    with pytest.raises(InputError) as refusal:
        MqttSink(url, StubEyes())
    assert "hunter2" not in str(refusal.value)
