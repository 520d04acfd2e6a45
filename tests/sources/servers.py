"""Web servers with quirks, certificates, and TLS in front of any other server. All on loopback."""

import base64
import contextlib
import select
import socket
import socketserver
import ssl
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from tests.support import program


def ffmpeg(*args):
    command = [program("ffmpeg"), "-v", "error", "-nostdin", *map(str, args)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


@contextlib.contextmanager
def broadcasting(clip, *args):
    """FFmpeg, sending the clip round and round at its own pace."""
    command = [
        program("ffmpeg"),
        "-v",
        "quiet",
        "-nostdin",
        "-re",
        "-stream_loop",
        "-1",
        "-i",
        clip,
        "-c",
        "copy",
    ]
    with subprocess.Popen([*command, *args], stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def certificate(folder, name, *more):
    """The path of a new certificate, self-signed unless `more` says otherwise. Its key lies beside it."""
    path = folder / f"{name}.pem"
    words = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN={name}".split()
    files = ["-keyout", path.with_suffix(".key"), "-out", path]
    subprocess.run([program("openssl"), *words, *files, *more], check=True, capture_output=True)
    return path


class Quirky(SimpleHTTPRequestHandler):
    """/to/URL redirects, /half/FILE breaks off, /status/N fails, /secret/FILE wants me:open-sesame."""

    def do_GET(self):
        _, quirk, rest = [*self.path.split("/", 2), ""][:3]
        self.server.asked.append(self.path)
        if quirk == "secret":
            if self.headers["Authorization"] != "Basic " + base64.b64encode(b"me:open-sesame").decode():
                return self.answer(401, {"WWW-Authenticate": 'Basic realm="camera"'})
            self.path = f"/{rest}"
        if quirk == "to":
            return self.answer(302, {"Location": rest.removesuffix("/moved.m3u8")})
        if quirk == "status":
            return self.answer(int(rest), {})
        if quirk == "half":
            data = Path(self.directory, rest).read_bytes()
            return self.answer(200, {"Content-Length": len(data)}, data[: len(data) * 3 // 4])
        if self.server.ranges and (wanted := self.headers["Range"]):
            data = Path(self.translate_path(self.path)).read_bytes()
            first, last = wanted.removeprefix("bytes=").split("-")
            first, last = int(first), int(last or len(data) - 1)
            headers = {
                "Content-Range": f"bytes {first}-{last}/{len(data)}",
                "Content-Length": last + 1 - first,
            }
            return self.answer(206, headers, data[first : last + 1])
        return super().do_GET()

    def answer(self, status, headers, body=b""):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def _running(server, certificate):
    server.handle_error, server.daemon_threads = lambda *_: None, True
    if certificate:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(certificate, certificate.with_suffix(".key"))
        server.socket = context.wrap_socket(server.socket, server_side=True)
    with server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@contextlib.contextmanager
def web(folder, certificate=None, ranges=False, asked=None):
    """The address of a `Quirky` server. `asked` collects the paths."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Quirky, directory=folder))
    server.ranges, server.asked = ranges, [] if asked is None else asked
    with _running(server, certificate) as port:
        yield f"http{'s' if certificate else ''}://127.0.0.1:{port}"


def tls_before(port, certificate):
    """A context that gives the port at which this other one is reached through TLS."""

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as inner:
                other = {inner: self.request, self.request: inner}
                while data := (ready := select.select(list(other), [], [])[0][0]).recv(1 << 16):
                    other[ready].sendall(data)

    return _running(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay), certificate)
