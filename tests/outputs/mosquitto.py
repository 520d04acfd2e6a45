"""A real broker on loopback, and a client that watches it."""

import contextlib
import socket
import subprocess

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.serving import eventually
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
            (message.topic, message.payload.decode(errors="surrogateescape"))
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
