"""A network camera for the tests: motion JPEG over HTTP, behind a password. PORT WIDTH HEIGHT"""

import base64
import contextlib
import io
import itertools
import os
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from PIL import Image, ImageDraw

port, width, height = map(int, sys.argv[1:])
login = "owner:" + os.environ.get("CAMERA_PASSWORD", "open-sesame")


def picture(tick):
    image, data = Image.new("RGB", (width, height), "grey"), io.BytesIO()
    left = tick * 4 % width
    ImageDraw.Draw(image).ellipse((left, 40, left + 30, 70), "white")
    image.save(data, "JPEG")
    return data.getvalue()


class Camera(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.headers["Authorization"] != "Basic " + base64.b64encode(login.encode()).decode():
            self.send_response(401)
            self.send_header("WWW-Authenticate", 'Basic realm="camera"')
            self.end_headers()
            return
        self.send_response(200)
        self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=shot")
        self.end_headers()
        with contextlib.suppress(OSError):
            for jpeg in map(picture, itertools.count()):
                head = b"--shot\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
                self.wfile.write(head + jpeg + b"\r\n")
                time.sleep(1 / 30)

    def log_message(self, *_):
        pass


server = ThreadingHTTPServer(("127.0.0.1", port), Camera)
print("ready", flush=True)
server.serve_forever()
