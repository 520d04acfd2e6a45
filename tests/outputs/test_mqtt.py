"""`serve --mqtt` against mosquitto."""

import contextlib
import json
import re
import signal
import socket
import subprocess

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from saccade_server.errors import InputError, OutputError
from saccade_server.outputs.mqtt.sink import MqttSink
from tests.serving import eventually, serving
from tests.support import free_port, program

PASSWORD = "p@ss/word"


class Broker:
    def __init__(self, folder):
        self.port, self._settings = free_port(), folder / "mosquitto.conf"
        self.url = f"mqtt://eye:p%40ss%2Fword@127.0.0.1:{self.port}/site/hall"
        subprocess.run(
            [program("mosquitto_passwd"), "-c", "-b", folder / "users", "eye", PASSWORD], check=True
        )
        # Without `user`, a broker started by root changes to an account that cannot read this folder.
        self._settings.write_text(
            f"listener {self.port} 127.0.0.1\npassword_file {folder}/users\nuser root\n"
        )
        self._process = None

    def start(self):
        self._process = subprocess.Popen(
            [program("mosquitto"), "-c", self._settings], stderr=subprocess.DEVNULL
        )
        eventually(self._listens)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Watcher(contextlib.AbstractContextManager):
    """Another client of the broker, which keeps every message."""

    def __init__(self, broker):
        self.messages = []
        self.client = client = Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set("eye", PASSWORD)
        client.on_message = lambda _, __, message: self.messages.append(
            (message.topic, message.payload.decode())
        )
        client.connect("127.0.0.1", broker.port)
        client.subscribe("#")
        client.loop_start()

    def wait(self, topic, part=""):
        return eventually(
            lambda: [text for name, text in self.messages[:] if name == topic and part in text]
        )[-1]

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()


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

            announced = {
                topic: json.loads(text) for topic, text in watcher.messages if topic.endswith("/config")
            }
            latest = dict(watcher.messages)
            assert len({entity["unique_id"] for entity in announced.values()}) == 7
            for topic, entity in announced.items():
                assert re.fullmatch(r"homeassistant/(sensor|button)/[\w-]+/[\w-]+/config", topic, re.ASCII)
                assert latest[entity["availability_topic"]] == "online"
                if "state_topic" in entity and entity["name"] != "Pattern":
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


def test_a_broker_that_comes_late_is_waited_for_and_told_goodbye(broker):
    with contextlib.ExitStack() as stack:
        with MqttSink(broker.url, print) as sink:
            assert "cannot reach" in sink.problem
            broker.start()
            watcher = stack.enter_context(Watcher(broker))
            watcher.wait("site/hall/availability", "online")
        watcher.wait("site/hall/availability", "offline")


def test_a_wrong_password_is_a_mistake(broker):
    broker.start()
    with pytest.raises(OutputError, match="user name and password") as refusal:
        MqttSink(broker.url.replace("p%40ss", "hunter2"), print).open()
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    "url",
    ["me:hunter2@127.0.0.1", "http://127.0.0.1:1", "mqtt://", "mqtt://127.0.0.1/a/+", "mqtt://127.0.0.1/a/#"],
)
def test_an_unusable_address_is_refused(url):
    with pytest.raises(InputError) as refusal:
        MqttSink(url, print)
    assert "hunter2" not in str(refusal.value)
