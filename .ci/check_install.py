"""Run with the Python of a fresh install: its command must serve the viewer and stream over a real socket."""

import re
import signal
import subprocess
import sys
from pathlib import Path
from urllib.parse import urljoin
from urllib.request import urlopen

from saccade_server.client import subscribe

command = [Path(sys.executable).with_name("saccade"), "serve", "demo", "--port", "0"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
    try:
        url = re.search(r"http\S+", server.stdout.readline())[0]
        linked = re.findall(r'(?:src|href)="([^"]+\.(?:js|css))"', urlopen(url).read().decode())
        assert linked, "the viewer's page names no script or style"
        assert all(urlopen(urljoin(url, name)).read() for name in linked)
        assert b"export function subscribe" in urlopen(urljoin(url, "client.js")).read()
        assert b"export interface Gaze" in urlopen(urljoin(url, "client.d.ts")).read()
        assert next(e for e in subscribe(url, types=["fixation"]) if e.cause == "motion").source == "demo"
        server.send_signal(signal.SIGINT)
        assert server.wait(20) == 0
    finally:
        server.kill()
print("The install serves the viewer and fixations.")
