"""The client in Node, against real servers, and stand-ins for what those cannot be made to do at will."""

import base64
import contextlib
import json
import threading
from urllib.parse import parse_qs, urlsplit

import cv2
import numpy as np
import pytest
from websockets.sync.server import serve

from saccade_server.snapshot import SnapshotHeader, pack
from tests.javascript.node import printed, running
from tests.serving import serving
from tests.support import free_port
from tests.test_client import flaky_network

TOKEN = "a&b#c"


@contextlib.contextmanager
def stand_in(*connections):
    """Sends each connection its list of messages, and hangs up. Gives its address, and the queries so far."""
    queries = []

    def answer(socket):
        queries.append(parse_qs(urlsplit(socket.request.path).query))
        for message in connections[min(len(queries), len(connections)) - 1]:
            socket.send(json.dumps(message) if isinstance(message, dict) else message)

    with serve(answer, "127.0.0.1", 0, compression=None) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.socket.getsockname()[1]}", queries


def snapshot_message(number, jpeg=b"", run="first", missed=0):
    place = {"frame": 0, "t": 0, "fixation": 0, "x": 0, "y": 0, "box": (0, 0, 1, 1), "subject": None}
    what = {"kind": "mover", "label": "mover", "reason": "new"}
    return pack(SnapshotHeader(id=number, source="tür", run=run, missed=missed, **place, **what), jpeg)


def test_it_waits_for_a_server_and_follows_it_through_a_restart_with_its_token(tmp_path):
    script = f"""
    const events = subscribe(url, {{
      token: {json.dumps(TOKEN)},
      onClose: ({{ reason }}) => print({{ type: "closed", reason }}),
      onRestart: () => print({{ type: "restart" }}),
    }});
    const runs = new Set();
    for await (const event of events) {{
      print(event);
      if (event.type === "hello") runs.add(event.run);
      if (runs.size === 2 && event.frame === 5) break;
    }}
    const refused = subscribe(`${{url}}?token=another`)[Symbol.asyncIterator]();
    await refused.next().catch(({{ message }}) => print({{ type: "error", message }}));
    """
    port = free_port()
    flags = "demo", "--port", port, "--root-path", "/eye", "--token"
    seen = []

    def read_until(kind):
        for event in events:
            seen.append(event)
            if event["type"] == kind:
                return event
        pytest.fail(f"no {kind} came")

    with running(tmp_path, script, f"http://127.0.0.1:{port}/eye/") as events:
        assert "is `saccade serve` running there?" in read_until("closed")["reason"]
        with serving(*flags, TOKEN):
            first = read_until("hello")
            read_until("gaze")
        with serving(*flags, TOKEN):
            read_until("restart")
            assert read_until("hello")["run"] != first["run"]
            assert "token is missing or wrong" in read_until("error")["message"]
    restart = seen.index({"type": "restart"})
    assert {"type": "restart"} not in seen[restart + 1 :]
    numbers = [event["seq"] for event in seen[restart:] if "seq" in event]
    assert len(numbers) > 5
    assert numbers == list(range(len(numbers)))


def test_it_resumes_over_a_flaky_network_with_nothing_lost_or_doubled(server, tmp_path):
    script = """
    const WebSocket = require("ws");
    delete globalThis.WebSocket;
    let breaks = 0;
    for await (const event of subscribe(url, { types: ["gaze"], WebSocket, onClose: () => breaks++ })) {
      print(event);
      if (breaks === 3) break;
    }
    """
    with flaky_network(server.port, 10_000) as address:
        events = printed(tmp_path, script, address)
    for source in ("demo", "clip"):
        frames = [event["frame"] for event in events if (event["type"], event["source"]) == ("gaze", source)]
        assert len(frames) > 5
        assert frames == list(range(frames[0], frames[-1] + 1))


def test_mistakes_throw_one_clear_error(server, tmp_path):
    script = """
    async function attempt(...given) {
      try {
        for await (const event of subscribe(...given)) break;
      } catch (error) {
        print(error.message);
      }
    }
    await attempt(url, { source: "nobody" });
    await attempt(`${url}/ws/fixations?types=blink`);
    await attempt("rtsp://127.0.0.1/?token=secret");
    delete globalThis.WebSocket;
    await attempt(url);
    """
    source, kind, address, runtime = printed(tmp_path, script, server.url)
    assert "no source 'nobody'" in source
    assert "no event type 'blink'" in kind
    assert "not a server's address" in address and "secret" not in address
    assert "Node 22" in runtime


def test_closing_ends_a_waiting_loop_and_any_socket_can_be_kept_open(server, tmp_path):
    script = """
    const events = subscribe(url, { source: "clip", types: ["visit"] });
    for await (const event of events) setTimeout(() => events.close());
    const crop = connect(url, "ws/crop", {
      query: { width: 32 },
      onMessage(data) {
        print([...new Uint8Array(data, 0, 2)]);
        crop.close();
      },
    });
    """
    assert printed(tmp_path, script, server.url) == [[0xFF, 0xD8]]


def test_it_asks_for_all_that_it_missed_even_before_its_first_event_and_after_a_restart(tmp_path):
    def hello(source, run, **position):
        return {"type": "hello", "source": source, "run": run, **position}

    script = """
    for await (const event of subscribe(url, { types: ["lock", "visit"] })) if (event.type === "gap") break;
    """
    with stand_in(
        [hello("a", "first", last_seq=7, last_visit_at=100.5), hello("b&c", "first", last_seq=3)],
        [{"type": "lock", "source": "a", "seq": 9}, {"type": "visit", "announced_at": 1767268801.000123}],
        [hello("a", "second"), {"type": "lock", "source": "a", "seq": 1}],
        [{"type": "gap", "source": "a", "missed": 1}],
    ) as (address, queries):
        printed(tmp_path, script, address)
    assert [[query.get(name) for name in ("run", "since", "visits_after")] for query in queries] == [
        [None, None, None],
        [["first"], ["a:7", "b&c:3"], ["100.5"]],
        [["first"], ["a:9", "b&c:3"], ["1767268801.000123"]],
        [["second"], ["-1", "a:1"], ["1767268801.000123"]],
    ]


# It reads nothing until the stand-in has sent everything and hung up.
SLOW_READER = """
let messages;
await new Promise((onClose) => (messages = %s(url, { onClose })));
for await (const { type, seq, id, missed } of messages) {
  print({ type, seq, id, missed });
  if ((seq ?? id) === 39) break;
}
"""


def test_a_slow_reader_of_events_keeps_its_hello_and_is_told_of_the_gap(tmp_path):
    gazes = [{"type": "gaze", "source": "a", "seq": seq, "filler": "x" * 200_000} for seq in range(2, 40)]
    opening = [{"type": "hello", "source": "a"}, {"type": "gap", "source": "a", "missed": 2}]
    with stand_in([*opening, *gazes], []) as (address, _):
        hello, gap, *rest = printed(tmp_path, SLOW_READER % "subscribe", address)
    assert (hello["type"], gap) == ("hello", {"type": "gap", "missed": 20})
    assert [event["seq"] for event in rest] == list(range(20, 40))


def test_a_slow_reader_of_snapshots_is_told_how_many_it_missed(tmp_path):
    sent = [snapshot_message(number, bytes(1 << 20), missed=2 * (number == 2)) for number in range(2, 40)]
    with stand_in(sent, []) as (address, _):
        first, *rest = printed(tmp_path, SLOW_READER % "snapshots", address)
    assert first == {"id": 9, "missed": 9}
    assert rest == [{"id": number, "missed": 0} for number in range(10, 40)]


def test_snapshots_resume_and_report_a_restart_and_a_message_that_is_none(tmp_path):
    script = """
    try {
      for await (const { id } of snapshots(url, { onRestart: () => print("restart") })) print(id);
    } catch (error) {
      print(error.message);
    }
    """
    with stand_in([snapshot_message(4)], [snapshot_message(0, run="second")], ["text"]) as (address, queries):
        *seen, error = printed(tmp_path, script, address)
    assert seen == [4, "restart", 0]
    assert "check the server's address" in error
    assert [query.get("since") for query in queries] == [None, ["tür:4"], ["-1", "tür:0"]]


def test_a_snapshot_of_a_real_server_has_its_picture(server, tmp_path):
    script = """
    for await (const snapshot of snapshots(url, { source: "demo" })) {
      print({ ...snapshot, jpeg: Buffer.from(snapshot.jpeg).toString("base64") });
      break;
    }
    """
    (snapshot,) = printed(tmp_path, script, server.url)
    picture = cv2.imdecode(np.frombuffer(base64.b64decode(snapshot["jpeg"]), np.uint8), cv2.IMREAD_COLOR)
    assert [picture.shape[1], picture.shape[0]] == snapshot["box"][2:]
