"""Runs scripts in Node, with the client as `./client.mjs`."""

import contextlib
import json
import shutil
import subprocess

from saccade_server.server.javascript import WEB
from tests.support import missing, program

_PRELUDE = """
import { createRequire } from "node:module";
import { connect, snapshots, subscribe } from "./client.mjs";
const require = createRequire(import.meta.url);
globalThis.WebSocket ??= require("ws");
const [url] = process.argv.slice(2);
const print = (value) => console.log(JSON.stringify(value));
"""


def _node():
    """Node's own WebSocket is used where it has one, which needs a flag in Node 20."""
    node = program("node")
    if subprocess.run([node, "-e", "require('ws')"], capture_output=True).returncode:
        missing("the npm package ws, on NODE_PATH")
    flag = "--experimental-websocket"
    return [node, "--no-warnings", *([flag] if flag in subprocess.getoutput(f"{node} --help") else [])]


@contextlib.contextmanager
def running(folder, script, url):
    """The values that the script prints, as they come. It must end by itself, with nothing left open."""
    shutil.copy(WEB / "client.js", folder / "client.mjs")
    (folder / "script.mjs").write_text(_PRELUDE + script)
    command = [*_node(), folder / "script.mjs", url]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield map(json.loads, process.stdout)
            assert process.wait(60) == 0
        finally:
            process.kill()


def printed(folder, script, url):
    with running(folder, script, url) as values:
        return list(values)
