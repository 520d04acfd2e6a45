import asyncio
import contextlib
import socket
import ssl
import subprocess
import sys
import threading
from itertools import islice
from urllib.parse import parse_qs, urlsplit

import pytest
from websockets.sync.server import serve

from saccade_server.client import subscribe
from saccade_server.errors import SaccadeError
from saccade_server.events import Gap, Gaze, Hello, Visit
from tests.serving import eventually, serving
from tests.sources.rigs import metric
from tests.sources.servers import certificate, tls_before
from tests.support import free_port


@contextlib.contextmanager
def flaky_network(port, bytes_per_connection):
    """Forwards to a port on loopback, and cuts each connection after so many bytes have come back."""

    def pump(source, sink, budget):
        with contextlib.suppress(OSError):
            while budget > 0 and (data := source.recv(min(budget, 4096))):
                sink.sendall(data)
                budget -= len(data)
            sink.shutdown(socket.SHUT_RDWR)

    def forward():
        with contextlib.suppress(OSError):
            while True:
                with front.accept()[0] as client, socket.create_connection(("127.0.0.1", port)) as back:
                    threading.Thread(target=pump, args=(client, back, 10**9), daemon=True).start()
                    pump(back, client, bytes_per_connection)

    with socket.create_server(("127.0.0.1", 0)) as front:
        threading.Thread(target=forward, daemon=True).start()
        yield f"127.0.0.1:{front.getsockname()[1]}"


def take_blocking(events, count):
    return list(islice(events, count))


def take_async(events, count):
    async def take():
        taken = []
        async for event in events:
            taken.append(event)
            if len(taken) == count:
                return taken

    return asyncio.run(take())


BOTH_WAYS = pytest.mark.parametrize("take", [take_blocking, take_async])


@BOTH_WAYS
def test_typed_events_come_and_leaving_the_loop_disconnects(server, take):
    hello, *_ = take(subscribe(server.url, source="clip"), 3)
    assert isinstance(hello, Hello) and hello.width == 160
    assert all(isinstance(event, Gaze) for event in take(subscribe(server.ws("/ws/fixations?types=gaze")), 3))
    eventually(lambda: metric(server, "saccade_subscribers", source="clip") == 0)


@BOTH_WAYS
def test_it_resumes_over_a_flaky_network_with_nothing_lost_or_doubled(server, take):
    with flaky_network(server.port, 4000) as address:
        events = take(subscribe(address, types=["gaze"]), 60)
    for source in ("demo", "clip"):
        frames = [event.frame for event in events if event.source == source]
        assert len(frames) > 5 and frames == list(range(frames[0], frames[-1] + 1))


def test_it_follows_a_restarted_server_from_its_first_event(served_clip):
    port = free_port()
    with serving(served_clip, "--port", port) as first:
        events = iter(subscribe(first.url))
        next(event for event in events if event.type == "gaze")
    next(event for event in events if event.type == "status" and event.state == "ended")
    with serving(served_clip, "--port", port):
        assert next(event for event in events if event.type == "fixation").seq == 0
    events.close()


@BOTH_WAYS
def test_mistakes_raise_one_clear_error(server, take):
    with pytest.raises(SaccadeError, match="is `saccade serve` running"):
        take(subscribe(f"http://127.0.0.1:{free_port()}", wait_s=0), 1)
    with pytest.raises(SaccadeError, match="no source 'nobody'"):
        take(subscribe(server.url, source="nobody"), 1)
    with pytest.raises(SaccadeError, match="not a server's address"):
        subscribe("rtsp://127.0.0.1")


def test_types_and_fields_of_a_later_release_are_passed_over():
    def later_release(connection):
        connection.send('{"type": "blink", "source": "a"}')
        connection.send('{"type": "gap", "source": "a", "missed": 2, "why": "new"}')

    with serve(later_release, "127.0.0.1", 0) as future:
        threading.Thread(target=future.serve_forever, daemon=True).start()
        events = subscribe(f"127.0.0.1:{future.socket.getsockname()[1]}")
        assert take_blocking(events, 1) == [Gap(source="a", missed=2)]


def test_a_handshake_that_stalls_over_tls_is_tried_twice_and_never_hangs(tmp_path):
    pem = certificate(tmp_path, "silent", "-addext", "subjectAltName=IP:127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as silent, tls_before(silent.getsockname()[1], pem) as port:
        trusting = ssl.create_default_context(cafile=pem)
        events = subscribe(f"https://127.0.0.1:{port}", ssl_context=trusting, wait_s=0)
        events._options["open_timeout"] = 1.5
        with pytest.raises(SaccadeError, match="timed out"):
            take_blocking(events, 1)
        silent.settimeout(60)
        for _ in range(2):
            silent.accept()[0].close()


def test_it_resumes_from_its_greeting_if_no_event_has_come():
    hello = Hello(source="a", width=1, height=1, fps=None, profile="default", last_seq=7)
    asked = []

    def hang_up(connection):
        asked.append(parse_qs(urlsplit(connection.request.path).query).get("since"))
        connection.send(hello.to_json())

    with serve(hang_up, "127.0.0.1", 0) as flaky:
        threading.Thread(target=flaky.serve_forever, daemon=True).start()
        take_blocking(subscribe(f"127.0.0.1:{flaky.socket.getsockname()[1]}"), 2)
    assert asked == [None, ["a:7"]]


def test_it_asks_for_the_visits_that_it_missed_while_it_was_away():
    fields = {"subject": 1, "label": "face", "state": "ended", "started_at": 0, "duration_s": 1, "zones": ()}
    visit = Visit(source="a", id=1, announced_at=1767268801.000123, **fields)
    asked = []

    def hang_up(connection):
        asked.append(parse_qs(urlsplit(connection.request.path).query).get("visits_after"))
        if len(asked) > 1:
            connection.send(visit.to_json())

    def tell_the_time(connection, request, response):
        response.headers["saccade-time"] = "1767268800.5"

    with serve(hang_up, "127.0.0.1", 0, process_response=tell_the_time) as flaky:
        threading.Thread(target=flaky.serve_forever, daemon=True).start()
        assert (
            take_blocking(subscribe(f"127.0.0.1:{flaky.socket.getsockname()[1]}", types=["visit"]), 2)[0]
            == visit
        )
    assert asked == [None, ["1767268800.5"], ["1767268801.000123"]]


def test_the_client_loads_neither_the_vision_libraries_nor_the_web_framework():
    code = "import sys, saccade_server.client; print({'numba', 'cv2', 'fastapi'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
