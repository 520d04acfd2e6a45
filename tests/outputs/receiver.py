"""A webhook's receiver on loopback, which answers as it is told to."""

import contextlib
import json
import ssl
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from tests.serving import eventually

SECRET_PATH = "/hooks/hunter2?code=sesame"


class Request(NamedTuple):
    path: str
    headers: dict
    event: dict
    at: float


class Receiver(contextlib.AbstractContextManager):
    """An answer is a status, a status and headers, or a method of Handler. `usual` follows `answers`."""

    def __init__(self, *answers, usual=200, certificate=None, port=0):
        self.answers, self.usual, self.requests = list(answers), usual, []
        self.closing, self.hung_up = threading.Event(), threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
        self._server.receiver = self
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate, certificate.with_suffix(".key"))
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.origin = f"http{'s' if certificate else ''}://127.0.0.1:{self._server.server_port}"
        self.url = self.origin + SECRET_PATH
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()

    def ids(self):
        return [request.event["id"] for request in self.requests[:]]

    def wait_for(self, visit_id):
        eventually(lambda: visit_id in self.ids())

    def __exit__(self, *_):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        receiver = self.server.receiver
        event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        answer = receiver.answers.pop(0) if receiver.answers else receiver.usual
        receiver.requests.append(Request(self.path, dict(self.headers), event, time.monotonic()))
        if isinstance(answer, str):
            getattr(self, answer)()
            return
        status, headers = answer if isinstance(answer, tuple) else (answer, {})
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def do_CONNECT(self):
        self.server.receiver.requests.append(Request(self.path, dict(self.headers), {}, time.monotonic()))
        self.send_error(403)

    def silence(self):
        self.server.receiver.closing.wait()

    def hang_up(self):
        pass

    def echo(self):
        self.wfile.write(self.raw_requestline)

    def trickle(self):
        self._for_ever(b"HTTP/1.1 200 OK\r\nSlow: ", b"z")

    def continue_for_ever(self):
        self._for_ever(b"", b"HTTP/1.1 100 Continue\r\n\r\n")

    def endless_body(self):
        self._for_ever(b"HTTP/1.1 200 OK\r\n\r\n", b"z")

    def _for_ever(self, start, more):
        try:
            self.wfile.write(start)
            while not self.server.receiver.closing.wait(0.01):
                self.wfile.write(more)
        except OSError:
            self.server.receiver.hung_up.set()

    def log_message(self, *_):
        pass
