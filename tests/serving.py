"""Starts `saccade serve` as a user would, for tests to talk to."""

import contextlib
import json
import os
import re
import signal
import subprocess
import tempfile
import time
from pathlib import Path
from urllib.parse import urlsplit

import httpx
from websockets.sync.client import connect

from tests.support import SACCADE

PATIENCE_S = 60


def eventually(check, timeout=PATIENCE_S):
    """Wait until `check()` gives something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (result := check()):
        assert time.monotonic() < deadline, f"still not so after {timeout} s"
        time.sleep(0.02)
    return result


def next_event(socket, kind=None, **fields):
    """Read on to the first event of this type with these values."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        event = json.loads(socket.recv(timeout=deadline - time.monotonic()))
        if kind in (None, event["type"]) and all(event.get(key) == value for key, value in fields.items()):
            return event


class Server:
    """`url` has no trailing slash. `http` and `connect` send the token, if there is one."""

    def __init__(self, process, output, token):
        self.process, self._output = process, output
        self.link = eventually(self._printed_link, timeout=180)
        self.url, _, made_token = self.link.partition("/?token=")
        self.url = self.url.removesuffix("/")
        self.port = urlsplit(self.url).port
        self.token = made_token or token
        self.headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        self.http = httpx.Client(
            base_url=self.url, headers=self.headers, timeout=180, trust_env=False, verify=False
        )

    def ws(self, path):
        return "ws" + self.url.removeprefix("http") + path

    def connect(self, path="/ws/fixations", **options):
        settings = {"additional_headers": self.headers, "proxy": None, "close_timeout": 0.1, "max_size": None}
        return connect(self.ws(path), **settings | options)

    def source(self, name=None):
        """A source's entry in /api/sources."""
        return next(s for s in self.http.get("/api/sources").json() if name in (None, s["name"]))

    def output(self):
        """All that it has printed, on both streams."""
        return self._output.read_text()

    def stop(self, how=signal.SIGINT):
        self.process.send_signal(how)
        return self.process.wait(PATIENCE_S)

    def _printed_link(self):
        assert self.process.poll() is None, self.output()
        match = re.search(r"Watch at (\S+) ", self.output())
        return match and match[1]


@contextlib.contextmanager
def serving(*args, env=None, program=SACCADE, cwd=None):
    """A running server with these arguments, on a free port unless they name one."""
    args = [str(arg) for arg in args]
    env = {key: value for key, value in os.environ.items() if not key.startswith("SACCADE_")} | (env or {})
    token = args[args.index("--token") + 1] if "--token" in args else env.get("SACCADE_TOKEN")
    with tempfile.TemporaryDirectory() as folder, Path(folder, "output").open("a") as output:
        command = [*program, "serve", "--port", "0", *args]
        process = subprocess.Popen(command, stdout=output, stderr=output, env=env, cwd=cwd)
        try:
            server = Server(process, Path(output.name), token)
            with server.http:
                yield server
        finally:
            process.terminate()
            try:
                process.wait(10)
            finally:
                process.kill()
