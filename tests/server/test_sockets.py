import base64
import contextlib
import json
import math
import struct
import zlib

import cv2
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from saccade_server.server.context import MAX_CLIENTS
from saccade_server.server.sockets import MAX_UPLOAD_BYTES
from tests.serving import eventually, next_event, serving
from tests.sources.rigs import Recorder, jpeg_size, metric, narrow_socket, write_clip
from tests.support import backdrop


def close_of(socket):
    with pytest.raises(ConnectionClosed) as closed:
        while True:
            socket.recv(timeout=60)
    return closed.value.rcvd


def unpack(message):
    end = 4 + int.from_bytes(message[:4], "big")
    header = json.loads(message[4:end])
    return header, message[end : end + header["frame_bytes"]], message[end + header["frame_bytes"] :]


def let_frames_pass(server, count):
    frames = server.source()["frames"]
    eventually(lambda: server.source()["frames"] >= frames + count)


def test_a_bare_client_is_greeted_and_then_misses_nothing(server):
    with server.connect("/ws/fixations?source=clip") as socket:
        hello, fixation, status, *rest = [next_event(socket) for _ in range(12)]
        run = socket.response.headers["saccade-run"]
    assert hello == {
        **{"type": "hello", "source": "clip", "protocol": 1},
        **{"width": 160, "height": 120, "fps": 30, "profile": hello["profile"]},
        **{"run": run, "last_seq": rest[0]["seq"] - 1},
    }
    assert (fixation["type"], status["state"]) == ("fixation", "running")
    assert [event["seq"] - rest[0]["seq"] for event in rest] == list(range(9))
    assert all(event["captured_at"] > 1e9 for event in rest)


def test_without_a_source_all_are_carried_and_types_filter(server):
    with Recorder(server, "/ws/fixations?types=gaze") as seen:
        seen.wait(source="demo", type="gaze")
        seen.wait(source="clip", type="gaze")
    assert {event["type"] for event in seen.events} == {"hello", "gaze"}


@pytest.mark.parametrize("query", ["source=clip&since={}", "since=clip:{}"])
def test_since_replays_what_a_disconnection_missed(server, query):
    with server.connect() as socket:
        last = next_event(socket, "gaze", source="clip")["seq"]
    let_frames_pass(server, 5)
    with Recorder(server, "/ws/fixations?" + query.format(last)) as seen:
        seen.wait(source="clip", seq=last + 12)
    numbers = [event["seq"] for event in seen.matching(source="clip") if "seq" in event]
    assert numbers[:12] == list(range(last + 1, last + 13))


@pytest.mark.parametrize(
    ("path", "status", "word"),
    [
        ("/ws/fixations?types=blink", 422, "fixation"),
        ("/ws/fixations?since=soon", 422, "SEQ"),
        ("/ws/fixations?source=nobody", 404, "demo"),
        ("/ws/view?width=99999", 422, "width"),
        ("/ws/camera?source=demo", 409, "browser"),
    ],
)
def test_a_bad_request_is_refused_at_the_handshake(server, path, status, word):
    with pytest.raises(InvalidStatus) as refusal, server.connect(path):
        pass
    assert refusal.value.response.status_code == status
    assert word in json.loads(refusal.value.response.body)["detail"]


def test_chatter_is_ignored_and_a_large_message_closes_the_socket(server):
    with server.connect() as socket:
        socket.send("hello?")
        next_event(socket, "gaze")
        socket.send("x" * 2000)
        assert close_of(socket).code == 1009


@pytest.mark.parametrize(
    ("role", "path"), [("subscribers", "/ws/fixations?types=lock"), ("viewers", "/ws/view")]
)
def test_one_client_too_many_is_refused_until_another_leaves(server, role, path):
    eventually(lambda: metric(server, f"saccade_{role}", source="demo") == 0)
    with contextlib.ExitStack() as crowd:
        sockets = [
            crowd.enter_context(server.connect(path, ping_interval=None)) for _ in range(MAX_CLIENTS[role])
        ]
        with pytest.raises(InvalidStatus, match="429"), server.connect(path):
            pass
        sockets[0].close()
        eventually(lambda: metric(server, f"saccade_{role}", source="demo") < MAX_CLIENTS[role])
        crowd.enter_context(server.connect(path))


def test_a_subscriber_that_stops_reading_gets_a_gap_and_costs_the_others_nothing(tmp_path):
    with (
        serving(write_clip(tmp_path / "quick.avi", fps=900, frames=300)) as server,
        Recorder(server) as steady,
        server.connect(sock=narrow_socket(server), max_queue=1, ping_interval=None) as stalled,
    ):
        last = next_event(stalled, "gaze")["seq"]
        eventually(lambda: metric(server, "saccade_missed_events_total") > 0, timeout=200)
        while (event := next_event(stalled))["type"] != "gap":
            last = event.get("seq", last)
        assert next_event(stalled)["seq"] == last + event["missed"] + 1
        numbers = [event["seq"] for event in steady.events[3:]]
        assert numbers == list(range(numbers[0], numbers[-1] + 1))


def test_each_picture_travels_with_its_own_frames_gaze_and_maps(server):
    with server.connect("/ws/view?width=320") as socket:
        header, frame, fovea = unpack(socket.recv(timeout=60))
    assert (header["width"], jpeg_size(frame), jpeg_size(fovea)) == (640, (320, 240), (256, 256))
    assert (header["gaze"]["frame"], header["gaze"]["t"]) == (header["frame"], header["t"])
    retina = header["insight"]["maps"]["retina"]
    assert len(base64.b64decode(retina["data"])) == math.prod(retina["shape"])


def test_at_most_two_pictures_are_in_flight_and_then_the_newest_comes(server):
    with server.connect("/ws/view") as socket:
        socket.recv(timeout=60)
        second = unpack(socket.recv(timeout=60))[0]["frame"]
        let_frames_pass(server, 10)
        with pytest.raises(TimeoutError):
            socket.recv(timeout=0.05)
        socket.send("ack")
        assert unpack(socket.recv(timeout=60))[0]["frame"] >= second + 10


def test_a_browser_can_lend_its_webcam_to_any_server(server):
    added = server.http.post("/api/sources", json={"kind": "browser"}).json()
    assert (added["name"], added["state"], added["removable"]) == ("browser", "opening", True)
    assert server.http.post("/api/sources", json={"kind": "browser"}).json()["name"] == "browser"
    assert server.http.get("/healthz").status_code == 200
    assert server.http.post("/api/look?source=browser", json={"x": 1, "y": 1}).status_code == 409
    with server.connect("/ws/fixations?source=browser") as events, server.connect("/ws/camera") as first:
        first.send(cv2.imencode(".jpg", backdrop(200, 100))[1].tobytes())
        assert first.recv(timeout=60) == "ack"
        assert next_event(events, "hello")["width"] == 200
        next_event(events, "gaze")
        with server.connect("/ws/camera") as second:
            assert close_of(first).code == 4000
            assert server.http.delete("/api/sources?source=browser").status_code == 204
            assert close_of(second).code == 1001
        next_event(events, "status", state="ended")
        assert close_of(events).code == 1001


def png_that_claims(width, height):
    def chunk(data):
        return struct.pack(">I", len(data) - 4) + data + struct.pack(">I", zlib.crc32(data))

    header = b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(header) + chunk(b"IDAT")


def test_unusable_uploads_are_refused_with_a_reason(server):
    server.http.post("/api/sources", json={"kind": "browser"})
    for upload, word in (
        (b"not a picture", "picture"),
        ("text", "picture"),
        (png_that_claims(4000, 3000), "pixels"),
    ):
        with server.connect("/ws/camera") as socket:
            socket.send(upload)
            close = close_of(socket)
            assert close.code == 1003 and word in close.reason
    with server.connect("/ws/camera", compression=None) as socket, pytest.raises(ConnectionClosed):
        socket.send(cv2.imencode(".jpg", backdrop(64, 48))[1].tobytes().ljust(MAX_UPLOAD_BYTES + 1, b"\0"))
        socket.recv(timeout=60)
    assert server.source("browser")["frames"] == 0
