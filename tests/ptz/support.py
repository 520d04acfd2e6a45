import contextlib
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import cv2

from saccade_server import Eye
from saccade_server.ptz import make_head
from saccade_server.ptz.demo import Build, SimulatedCamera
from tests.serving import eventually
from tests.support import backdrop


@contextlib.contextmanager
def opened(address):
    with contextlib.closing(make_head(address)) as head:
        head.open()
        yield head


class Watcher:
    """Shows a tracker a still picture, at a tenth of a second a call."""

    def __init__(self, tracker):
        self._tracker, self._eye, self._t = tracker, Eye(), 0.0
        self._picture = backdrop(160, 90)
        self._eye.step(self._picture, 0)

    def see(self, step_s=0.1):
        self._t += step_s
        self._tracker.see(self._eye.step(self._picture, self._t))

    def until_commanded(self):
        """Up to the frame on which calibration sets the head going."""
        eventually(lambda: self.see() or self._tracker.status().command.pan)

    def hold(self, check):
        """Frames go on coming, but their time stands still."""
        eventually(lambda: self.see(0) or check())


@contextlib.contextmanager
def filming(size=(320, 180), fps=15):
    """A simulated camera's MJPEG stream on loopback. Gives the camera, its clock and the address."""
    camera, began = SimulatedCamera(Build(0.15), lambda t: None, size), time.monotonic()

    def now():
        return time.monotonic() - began

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
            self.end_headers()
            with contextlib.suppress(OSError):
                while not ended.wait(1 / fps - now() % (1 / fps)):
                    jpeg = cv2.imencode(".jpg", camera.frame_at(now()))[1].tobytes()
                    head = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
                    self.wfile.write(head + jpeg + b"\r\n")

        def log_message(self, *_):
            pass

    ended = threading.Event()
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield camera, now, f"http://127.0.0.1:{server.server_port}/video"
        finally:
            ended.set()
            server.shutdown()
