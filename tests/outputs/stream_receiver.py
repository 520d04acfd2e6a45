"""FFmpeg as the receiver of a stream, on loopback."""

import contextlib
import signal
import subprocess

from tests.support import free_port, program

KEY = "k3y-0f-the-stream"
_LISTEN = {"rtmp": ["-listen", "1"], "rtsp": ["-rtsp_flags", "listen"], "udp": []}


class StreamReceiver(contextlib.AbstractContextManager):
    """Each `start` takes one connection, and copies it to a Matroska file."""

    def __init__(self, scheme):
        self.scheme = scheme
        self.port = free_port()
        self.url = f"{scheme}://127.0.0.1:{self.port}" + ("" if scheme == "udp" else f"/live/{KEY}")
        self.process = None

    def start(self, path, seconds=None):
        """With `seconds`, it hangs up after that much of the stream."""
        self.path = path
        command = [program("ffmpeg"), "-v", "fatal", "-nostdin", "-analyzeduration", "2500000"]
        command += [*_LISTEN[self.scheme], "-i", self.url, "-c", "copy"]
        command += ["-t", str(seconds)] if seconds else []
        self.process = subprocess.Popen([*command, "-y", path])
        return self

    def finished(self, timeout=60):
        """The file, once it is whole."""
        self.process.wait(timeout)
        return self.path

    def stall(self):
        self.process.send_signal(signal.SIGSTOP)

    def __exit__(self, *_):
        if self.process:
            self.process.kill()
            self.process.wait()
