"""/ws/snapshots, and the Python client that reads it."""

import asyncio
import contextlib
import itertools
import json
import subprocess
import sys

import cv2
import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from saccade_server import SaccadeError
from saccade_server.client import _Cursor, snapshots
from saccade_server.server.context import MAX_CLIENTS
from saccade_server.snapshot import Snapshot
from tests.faces import room, scene_with
from tests.serving import PATIENCE_S, eventually, next_event, serving
from tests.support import free_port

PORTRAITS = scene_with(room(), (200, 170, 90), (450, 170, 70))


@pytest.fixture(scope="module")
def picture(tmp_path_factory):
    path = tmp_path_factory.mktemp("snapshots") / "hall.png"
    cv2.imwrite(str(path), PORTRAITS)
    return path


@pytest.fixture(scope="module")
def guarded(picture):
    with serving(picture, "demo", "--token", "sesame") as server:
        yield server


@pytest.fixture
def hall(guarded):
    """The first reader gets all that is in view, so wait until the last test's reader has gone."""
    eventually(lambda: not guarded.source("hall")["subscribers"])
    return guarded


def first(count, stream):
    with contextlib.closing(iter(stream)) as items:
        return list(itertools.islice(items, count))


def shows_its_box(snapshot):
    left, top, width, height = snapshot.box
    return np.abs(snapshot.image - PORTRAITS[top : top + height, left : left + width].astype(int)).mean() < 2


def test_a_message_is_a_length_a_header_and_a_jpeg_and_needs_no_ack(hall):
    with hall.connect("/ws/snapshots?source=hall") as socket:
        messages = [socket.recv(PATIENCE_S) for _ in range(2)]
        listed = hall.source("hall")
        assert listed["subscribers"] == 1
        assert 'saccade_viewers{source="hall"} 0' in hall.http.get("/metrics").text
    end = 4 + int.from_bytes(messages[0][:4], "big")
    header = json.loads(messages[0][4:end])
    assert header.keys() >= {"id", "source", "frame", "t", "x", "y", "box", "subject", "captured_at"}
    assert header["run"] == socket.response.headers["saccade-run"]
    jpeg = np.frombuffer(messages[0][end:], np.uint8)
    assert list(cv2.imdecode(jpeg, cv2.IMREAD_COLOR).shape[1::-1]) == header["box"][2:]
    assert Snapshot.from_message(messages[1]).id == header["id"] + 1


def test_the_client_gives_arrays(hall):
    found = first(2, snapshots(hall.url, token="sesame", source="hall"))
    assert sorted(each.x for each in found) == pytest.approx([200, 450], abs=10)
    assert all(shows_its_box(each) and each.missed == 0 for each in found)


def test_the_async_client_gives_arrays(hall):
    async def one():
        async for snapshot in snapshots(f"{hall.url}/?token=sesame&source=hall"):
            return snapshot

    assert shows_its_box(asyncio.run(one()))


def test_a_reader_resumes_and_a_slow_one_gets_each_in_order(hall):
    query = {"source": "demo"}
    hall.http.patch("/api/config", params=query, json={"snapshot_every_s": 0.1}).raise_for_status()
    with hall.connect("/ws/snapshots?source=demo", max_queue=1) as slow:
        quick = [each.id for each in first(4, snapshots(hall.url, token="sesame", source="demo"))]
        read = [Snapshot.from_message(slow.recv(PATIENCE_S)) for _ in range(4)]
    assert [(each.id - read[0].id, each.missed) for each in read] == [(0, 0), (1, 0), (2, 0), (3, 0)]
    with hall.connect(f"/ws/snapshots?source=demo&since={quick[1]}") as resumed:
        assert Snapshot.from_message(resumed.recv(PATIENCE_S)).id == quick[2]


def test_a_client_that_is_cut_off_before_its_first_snapshot_loses_none(hall):
    cursor = _Cursor("/ws/snapshots", {"source": "hall"}, 0)
    with hall.connect(cursor.url()) as socket:
        cursor.connected(socket.response)
        lost_on_the_way = socket.recv(PATIENCE_S)
    with hall.connect(cursor.url()) as socket:
        assert socket.recv(PATIENCE_S) == lost_on_the_way


def test_nothing_is_chosen_while_nobody_listens_and_the_client_outlasts_a_restart(picture):
    arguments = picture, "--port", free_port()
    with serving(*arguments) as server:
        with server.connect() as events:
            eventually(lambda: next_event(events, "gaze")["t"] > 1.5)
        stream = iter(snapshots(server.url))
        before = [next(stream), next(stream)]
    assert [each.id for each in before] == [0, 1]
    assert all(each.t > 1.5 for each in before)
    with serving(*arguments), contextlib.closing(stream):
        after = next(stream)
    assert (after.id, after.missed) == (0, 0)
    assert after.run != before[0].run


@pytest.mark.parametrize(
    ("query", "options", "status"),
    [
        ("", {"additional_headers": {}}, 401),
        ("", {"origin": "http://localhost:1"}, 403),
        ("?source=nobody", {}, 404),
        ("?sorce=hall", {}, 422),
        ("?since=soon", {}, 422),
    ],
)
def test_it_has_the_guards_of_the_other_sockets(hall, query, options, status):
    with pytest.raises(InvalidStatus, match=str(status)):
        hall.connect(f"/ws/snapshots{query}", **options)


def test_readers_are_not_limited_as_viewers_are_and_may_send_only_a_little(hall):
    with contextlib.ExitStack() as stack:
        sockets = [
            stack.enter_context(hall.connect("/ws/snapshots")) for _ in range(MAX_CLIENTS["viewers"] + 1)
        ]
        sockets[0].send("x" * 2000)
        with pytest.raises(ConnectionClosed, match="1009"):
            list(sockets[0])


def test_the_socket_closes_when_its_source_is_removed(hall):
    name = hall.http.post("/api/sources", json={"kind": "browser"}).json()["name"]
    with hall.connect(f"/ws/snapshots?source={name}") as socket:
        hall.http.delete("/api/sources", params={"source": name}).raise_for_status()
        with pytest.raises(ConnectionClosed, match="1001"):
            socket.recv(PATIENCE_S)


def test_the_client_names_a_refusal_and_loads_opencv_only_for_an_array(hall):
    with pytest.raises(SaccadeError, match="token"):
        first(1, snapshots(hall.url))
    code = (
        "import sys; from saccade_server.client import snapshots;"
        "next(iter(snapshots(sys.argv[1], source='hall'))).jpeg; print({'cv2', 'numba'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, f"{hall.url}/?token=sesame"]
    assert subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S).stdout == "set()\n"
