"""Reads SRT through the `ffmpeg` program, since PyAV's wheels lack it. The video is only remuxed."""

import shutil
import subprocess
import threading
from collections import deque
from contextlib import suppress
from typing import IO

from saccade_server.errors import SourceError
from saccade_server.sources.network.address import StreamAddress


class SrtRelay:
    """An ffmpeg process whose `output` carries the stream. It exits if the stream stalls for `timeout_s`."""

    def __init__(self, address: StreamAddress, sound: bool, open_timeout_s: float, timeout_s: float) -> None:
        program = shutil.which("ffmpeg")
        if program is None:
            raise SourceError(f"cannot read {address.shown}: SRT needs the ffmpeg program; install it")
        url = address.url
        for name, seconds in (("timeout", timeout_s), ("listen_timeout", open_timeout_s)):
            if f"?{name}=" not in url and f"&{name}=" not in url:
                url += f"{'&' if '?' in url else '?'}{name}={round(seconds * 1e6)}"
        reading = "-v warning -protocol_whitelist pipe,fd,srt -f concat -safe 0 -fpsprobesize 0 -i pipe:0"
        writing = f"-map 0:v:0 {'-map 0:a:0?' if sound else ''} -c copy -flush_packets 1 -f nut pipe:1"
        command = [program, *reading.split(), *writing.split()]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, bufsize=0, stdin=pipe, stdout=pipe, stderr=pipe)
        assert self._process.stdin and self._process.stdout and self._process.stderr
        self.output: IO[bytes] = self._process.stdout
        self._lines: deque[bytes] = deque(maxlen=50)
        self._listener = threading.Thread(target=self._lines.extend, args=[self._process.stderr], daemon=True)
        self._listener.start()
        # Pass the URL in a concat script on stdin: other users could read a passphrase on the command line.
        with suppress(OSError), self._process.stdin as script:
            script.write("file '{}'\n".format(url.replace("'", r"'\''")).encode())

    def log_text(self) -> str:
        """Stop the process and return its last messages, which may hold the passphrase."""
        self.close()
        return b"".join(self._lines).decode(errors="replace")

    def close(self) -> None:
        with self._process:
            self._process.kill()
            self._listener.join(1)
