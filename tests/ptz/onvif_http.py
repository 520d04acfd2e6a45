"""The HTTP/1.1 server of `OnvifCamera`, whose attributes choose its quirks."""

import contextlib
import gzip
import hashlib
import re
import zlib
from http.server import BaseHTTPRequestHandler

from lxml import etree

USER = "admin"
PREFIXES = 'xmlns:s="http://www.w3.org/2003/05/soap-envelope" xmlns:tt="http://www.onvif.org/ver10/schema"'
COMPRESSORS = {"gzip": gzip.compress, "deflate": zlib.compress}
COMPRESSED_FLOOD = gzip.compress(b" " * 2**24)
FLOOD_CHUNKS = 1000  # then it stalls, so that a client without a limit times out before it fills the memory


class RefusedError(Exception):
    pass


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    camera = None

    def handle(self):
        with contextlib.suppress(ConnectionError):
            if not self.camera.closes:
                return super().handle()
            self.handle_one_request()
            if self.camera.closes == "when idle":  # at the worst moment, as the next request is on its way
                self.connection.recv(1)
            self.rfile.close()
            self.connection.close()  # with no shutdown first, so a request that is unread meets a reset

    def do_POST(self):
        camera = self.camera
        camera.posts += 1
        envelope = etree.fromstring(self.rfile.read(int(self.headers["Content-Length"])))
        if self.headers.get("Authorization", "").startswith("Basic"):
            camera.invalid.append("the password in the clear")
        if camera.redirect:
            return self._send(307, b"", ("Location", camera.redirect))
        if camera.http_digest and not self._has_digest():
            return self._send(401, b"Log in", *(("WWW-Authenticate", each) for each in camera.challenges))
        if camera.flood:
            return self._flood(camera.flood)
        try:
            status, body = 200, camera.answer(self.path, envelope, camera.http_digest)
        except RefusedError as error:
            code = f"<s:Value>s:Sender</s:Value><s:Subcode><s:Value>{error}</s:Value></s:Subcode>"
            status, body = 400, f"<s:Fault><s:Code>{code}</s:Code></s:Fault>"
        content = f"<s:Envelope {PREFIXES}><s:Body>{body}</s:Body></s:Envelope>".encode()
        content = camera.garble(content) if camera.garble else content
        if camera.encoding:
            content = COMPRESSORS[camera.encoding](content)
            return self._send(status, content, ("Content-Encoding", camera.encoding))
        return self._send(status, content)

    def _flood(self, kind):
        if kind == "compressed":
            return self._send(200, COMPRESSED_FLOOD, ("Content-Encoding", "gzip"))
        headers = {
            "endless": ("Connection", "close"),
            "endless chunks": ("Transfer-Encoding", "chunked"),
            "announced": ("Content-Length", 2**40),
        }
        self._start(200, headers[kind])
        chunk = b"10000\r\n" + b" " * 0x10000 + b"\r\n"
        for _ in range(0 if kind == "announced" else FLOOD_CHUNKS):
            self.wfile.write(chunk)
        return self.camera.closed.wait()

    def _has_digest(self):
        def md5(*parts):
            return hashlib.md5(":".join(parts).encode()).hexdigest()

        given = dict(re.findall(r'(\w+)="?([^",]*)', self.headers.get("Authorization", "")))
        middle = [given.get(name, "") for name in ("nonce", "nc", "cnonce", "qop")]
        return given.get("response") == md5(
            md5(USER, "cam", self.camera.password), *middle, md5("POST", self.path)
        )

    def _start(self, status, *headers):
        self.send_response(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()

    def _send(self, status, content, *headers):
        self._start(status, ("Content-Length", len(content)), *headers)
        self.wfile.write(content)

    def date_time_string(self, timestamp=None):
        return super().date_time_string(self.camera.now().timestamp())

    def log_message(self, *_):
        pass
