"""Real peers on loopback for the live service to talk to, and footage for it to play."""

import contextlib
import json
import socket
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import cv2
import numpy as np
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import ConnectionClosed

from tests.serving import eventually
from tests.support import backdrop, free_port, missing

PASSWORD = "open-sesame"


class NetworkCamera(contextlib.AbstractContextManager):
    """A server process, "rtsp" or "mjpeg", that can be killed and started again on the same port."""

    def __init__(self, kind):
        self._kind, self._port, self.process = kind, free_port(), None
        scheme = "rtsp" if kind == "rtsp" else "http"
        self.url = f"{scheme}://owner:{PASSWORD}@127.0.0.1:{self._port}/live"

    def start(self, width=320, height=240):
        python = "/usr/bin/python3" if self._kind == "rtsp" else sys.executable
        if not Path(python).exists():
            missing("the system's Python")
        script = Path(__file__).with_name(f"{self._kind}_camera.py")
        command = [python, "-I", script, *map(str, (self._port, width, height))]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        if self.process.stdout.readline() != "ready\n":
            missing("GStreamer's RTSP server (gir1.2-gst-rtsp-server-1.0, python3-gi)")
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.communicate()
        self.process = None

    def __exit__(self, *_):
        self.kill()


class Recorder(contextlib.AbstractContextManager):
    """Keeps every event of a socket, read on a thread."""

    def __init__(self, server, path="/ws/fixations"):
        self.events = []
        self._exit = contextlib.ExitStack()
        self._socket = self._exit.enter_context(server.connect(path))
        self._thread = threading.Thread(target=self._read)
        self._thread.start()

    def _read(self):
        with contextlib.suppress(ConnectionClosed):
            for message in self._socket:
                self.events.append(json.loads(message))

    def matching(self, start=0, **fields):
        return [e for e in self.events[start:] if all(e.get(key) == value for key, value in fields.items())]

    def wait(self, start=0, **fields):
        return eventually(lambda: self.matching(start, **fields))[0]

    def __exit__(self, *_):
        self._exit.close()
        self._thread.join()


@contextlib.contextmanager
def website(folder):
    """The address of a web server for these files."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as web:
        threading.Thread(target=web.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{web.server_port}"
        finally:
            web.shutdown()


def write_clip(path, fps=30, frames=60, size=(160, 120)):
    """A bright textured square that crosses a backdrop, its top-left corner starting at (20, 40)."""
    scene, thing = backdrop(*size), np.random.default_rng(0).integers(0, 2, (6, 6, 1), np.uint8) * 255
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), fps, size)
    for tick in range(frames):
        frame = scene.copy()
        frame[40:70, 20 + tick % 100 :][:, :30] = thing.repeat(5, 0).repeat(5, 1)
        writer.write(frame)
    writer.release()
    return path


def metric(server, name, **labels):
    for family in text_string_to_metric_families(server.http.get("/metrics").text):
        for sample in family.samples:
            if sample.name == name and labels.items() <= sample.labels.items():
                return sample.value
    raise KeyError(name)


def narrow_socket(server):
    """A connection whose small buffer fills soon after its owner stops reading."""
    connection = socket.socket()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    connection.connect(("127.0.0.1", server.port))
    return connection


def jpeg_size(data):
    height, width = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR).shape[:2]
    return width, height
