"""`--osc`, as python-osc's own server receives it."""

import contextlib
import re
import socket
import sys
import threading
from urllib.parse import unquote

import cv2
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pythonosc.dispatcher import Dispatcher
from pythonosc.osc_server import BlockingOSCUDPServer

from saccade_server.errors import InputError, SaccadeError
from saccade_server.events import Fixation, Gap, Hello, Status, Subject
from saccade_server.outputs.osc import destination
from saccade_server.outputs.osc.messages import OscReporter
from saccade_server.outputs.osc.sink import OscSink
from tests.outputs.made_events import FACE, PERSON, gaze, gaze_at_a_speaker, lock
from tests.released.stored import PICTURE
from tests.serving import PATIENCE_S, eventually, serving
from tests.sources.rigs import metric

BASE = "/saccade/door/"
VISIBLE = 8  # the index of that argument


class OscListener(BlockingOSCUDPServer):
    timeout = PATIENCE_S

    def __init__(self, host="127.0.0.1", port=0):
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.sizes = []
        self._messages = []
        dispatcher = Dispatcher()
        dispatcher.set_default_handler(lambda address, *values: self._messages.append((address, values)))
        super().__init__((host, port), dispatcher)
        self.port = self.server_address[1]
        self.address = f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"

    def verify_request(self, request, client_address):
        self.sizes.append(len(request[0]))
        return super().verify_request(request, client_address)

    def handle_timeout(self):
        pytest.fail("no datagram came")

    def frame(self):
        """The next frame's messages, in order, with BASE taken off their addresses."""
        self._messages = []
        while not (self._messages and self._messages[-1][0].endswith("/running")):
            self.handle_request()
        return [(address.removeprefix(BASE), values) for address, values in self._messages]

    def frame_with(self, check):
        return eventually(lambda: check(frame := dict(self.frame())) and frame)


def start(source="door"):
    hello = Hello(source=source, width=101, height=201, fps=30, profile="default")
    return [hello, status("running", source)]


def status(state, source="door"):
    return Status(source=source, state=state, message="")


def seeing(*ids, t=0, label="person", source="door"):
    subjects = tuple(Subject(**PERSON | {"id": each, "label": label}) for each in ids)
    return gaze(t, source=source).model_copy(update={"subjects": subjects})


@pytest.fixture
def listener():
    with OscListener() as listening:
        yield listening


@pytest.fixture
def send(listener):
    """Writes a frame's events, and gives the messages that arrive."""
    with OscSink([listener.address]) as sink:
        sink.write(start())
        yield lambda *events: sink.write(events) or listener.frame()


def boxes(frame):
    """Each subject's and lock's path, with its `visible` and its id or `held`."""
    return [(path, values[VISIBLE], values[VISIBLE + 2]) for path, values in frame if "/" in path]


def test_a_frame_has_the_documented_addresses_arguments_and_types(send):
    place = {"x": 25, "y": 50, "nx": 0.25, "ny": 0.25, "fovea": (0, 0, 16, 16)}
    fixation = Fixation(source="door", frame=0, t=0, seq=0, **place, id=7, strength=1, cause="motion")
    frame = send(fixation, lock("cat", x=-3), lock("dog", "lost", confidence=0), gaze_at_a_speaker())
    person = 50.0, 60.0, 0.5, 0.3, 40.0, 90.0, 40 / 101, 90 / 201
    size = 8.0, 8.0, 8 / 101, 8 / 201
    expected = {
        "cause": ("motion",),
        "fixation": (25.0, 50.0, 0.25, 0.25, 0, 7, 1.0),
        "mode": ("hold",),
        "gaze": (10.0, 10.0, 0.1, 0.05, 2),
        "nx": (0.1,),
        "ny": (0.05,),
        "subject/person/1": (*person, 1, 0.8, 1, 0.0),
        "subject/face/1": (*person, 1, 0.8, 2, FACE["speaking"]),
        "lock/cat": (-3.0, 10.0, 0.0, 0.05, *size, 1, 0.9, 1),
        "lock/dog": (10.0, 10.0, 0.1, 0.05, *size, 0, 0.0, 1),
        "subjects": (2,),
        "locks": (2,),
        "running": (1,),
    }
    assert [path for path, _ in frame] == list(expected)
    for path, values in frame:
        assert values == pytest.approx(expected[path]), path
        assert list(map(type, values)) == list(map(type, expected[path])), path


def test_a_subject_keeps_its_slot_and_its_going_is_repeated_for_a_second(send):
    first, second = "subject/person/1", "subject/person/2"
    before = dict(send(seeing(5, 6)))[first]
    gone = send(seeing(6, t=0.1))
    assert boxes(gone) == [(first, 0, 0), (second, 1, 6)]
    assert dict(gone)[first] == (*before[:VISIBLE], 0, 0, 0, 0)
    assert list(map(type, dict(gone)[first])) == list(map(type, before))
    assert boxes(send(seeing(6, t=0.5))) == boxes(send(seeing(6, t=1.1))) == boxes(gone)
    assert boxes(send(seeing(6, t=1.2))) == [(second, 1, 6)]
    assert boxes(send(seeing(6, 7, t=1.3))) == [(second, 1, 6), (first, 1, 7)]
    assert boxes(send(seeing(6, 8, t=1.4))) == [(first, 0, 0), (second, 1, 6), (first, 1, 8)]
    assert boxes(send(seeing(6, 8, t=1.5))) == [(second, 1, 6), (first, 1, 8)]


def test_a_lock_goes_when_it_is_released_renamed_or_missed(send):
    send(lock("a"), gaze())
    assert boxes(send(lock("a", "released"), lock("a"), gaze())) == [("lock/a", 1, 1)]
    assert boxes(send(lock("b"), gaze(2))) == [("lock/a", 0, 0), ("lock/b", 1, 1)]
    assert boxes(send(lock("b", "released"), lock("c"), gaze(4))) == [("lock/b", 0, 0), ("lock/c", 1, 1)]
    assert boxes(send(lock("c"), Gap(source="door", missed=9), gaze(6))) == [("lock/c", 0, 0)]


def test_everything_goes_with_the_source_and_a_stray_frame_brings_nothing_back(send):
    send(lock("a"), seeing(1))
    down = send(status("reconnecting"), seeing(2))
    assert boxes(down) == [("subject/person/1", 0, 0), ("lock/a", 0, 0)]
    assert down[-3:] == [("subjects", (0,)), ("locks", (0,)), ("running", (0,))]
    assert boxes(send(seeing(3), status("running"))) == [("subject/person/1", 1, 3)]


@given(st.lists(st.tuples(st.sets(st.integers(1, 6)), st.floats(0, 2)), max_size=12))
def test_a_patch_that_keeps_each_address_last_values_knows_who_is_there(frames):
    reporter = OscReporter("door")
    for event in start():
        reporter.messages(event)
    patch = {}
    before = {}
    t = 0
    for ids, interval_s in frames:
        t += interval_s
        patch |= {each.address: each.arguments for each in reporter.messages(seeing(*ids, t=t))}
        slots = {path: values for path, values in patch.items() if "/subject/" in path}
        now = [(values[VISIBLE + 2], path) for path, values in slots.items() if values[VISIBLE]]
        assert sorted(each for each, _ in now) == sorted(ids)
        assert all(before.get(each, path) == path for each, path in now)
        assert len(slots) <= max(len(ids) for ids, _ in frames)
        before = dict(now)


@given(st.text(st.sampled_from(" #*,/?[]{}!%") | st.characters(codec="utf-8"), min_size=1, max_size=100))
def test_any_name_is_one_plain_part_of_an_address_and_can_be_read_back(name):
    with OscListener() as listener, OscSink([listener.address]) as sink:
        sink.write([*start(name), lock(name, source=name), seeing(1, label=name, source=name)])
        addresses = [BASE + path if path[0] != "/" else path for path, _ in listener.frame()]
    assert all(re.fullmatch(r"[A-Za-z0-9._~%/-]+", address) for address in addresses)
    parts = [list(map(unquote, address.split("/"))) for address in addresses]
    assert ["", "saccade", name, "lock", name] in parts
    assert ["", "saccade", name, "subject", name, "1"] in parts


def test_a_crowd_arrives_whole_in_datagrams_that_need_no_fragments(send, listener):
    frame = dict(send(*(lock(f"{n:0100}") for n in range(16)), seeing(*range(1, 101))))
    assert len(boxes(frame.items())) == 116
    assert (frame["subjects"], frame["locks"]) == ((100,), (16,))
    assert max(listener.sizes) <= 1232
    assert len(listener.sizes) < 15


@pytest.mark.parametrize("host", ["::1", "127.255.255.255"])
def test_ipv6_and_broadcast(host):
    try:
        listener = OscListener(host)
    except OSError:
        pytest.skip(f"loopback has no {host} here")
    with listener, OscSink([listener.address]) as sink:
        sink.write([*start(), gaze()])
        assert dict(listener.frame())["gaze"][:2] == (10, 10)


class Resolver:
    """Stands in for DNS. It gives each of `hosts`, once `may_answer` is set."""

    def __init__(self, *hosts):
        self.hosts = hosts
        self.calls = 0
        self.may_answer = threading.Event()
        self._real = socket.getaddrinfo

    def __call__(self, host, port, **options):
        if host != "stage.test":
            return self._real(host, port, **options)
        self.may_answer.wait()
        found = [entry for each in self.hosts for entry in self._real(each, port, **options)]
        self.calls += 1
        if not found:
            raise socket.gaierror(socket.EAI_NONAME, "unknown")
        return found


def arrives(sink, listener):
    """Whether a frame that is written now reaches the listener."""
    sink.write([gaze()])
    with contextlib.suppress(BlockingIOError):
        return bool(listener.socket.recv(2048, socket.MSG_DONTWAIT))


def test_a_name_is_looked_up_once_holds_nothing_up_and_gives_ipv4_first(listener, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", resolver := Resolver("::1", "127.0.0.1"))
    with OscSink([f"stage.test:{listener.port}"]) as sink:
        sink.write([*start(), gaze()])
        resolver.may_answer.set()
        for _ in range(10):
            eventually(lambda: arrives(sink, listener))
    assert resolver.calls == 1


def test_a_name_may_appear_later_vanish_and_move(listener, monkeypatch, caplog):
    monkeypatch.setattr(socket, "getaddrinfo", resolver := Resolver())
    monkeypatch.setattr(destination, "LOOKUP_RETRY_S", 0.01)
    monkeypatch.setattr(destination, "LOOKUP_INTERVAL_S", 0.01)
    resolver.may_answer.set()
    with OscSink([f"stage.test:{listener.port}"]) as sink:
        sink.write(start())
        eventually(lambda: resolver.calls > 3)
        assert "cannot find stage.test" in sink.problem
        resolver.hosts = ["127.0.0.1"]
        eventually(lambda: arrives(sink, listener))
        resolver.hosts = []
        calls = resolver.calls
        eventually(lambda: resolver.calls > calls + 3)
        assert sink.problem is None
        eventually(lambda: arrives(sink, listener))
        with OscListener("127.0.0.2", listener.port) as moved:
            resolver.hosts = ["127.0.0.2"]
            eventually(lambda: arrives(sink, moved))
    assert len(caplog.records) == 1


def test_a_failed_send_is_logged_once_and_clears(listener, caplog):
    with contextlib.closing(destination.Destination(listener.address)) as sender:
        sender.open()
        for _ in range(3):
            sender.send(bytes(70000))
        assert sender.problem.startswith(f"cannot send to {listener.address}")
        sender.send(b"")
        assert sender.problem is None
    assert len(caplog.records) == 1


@pytest.mark.parametrize(
    "text",
    [
        *("", "9000", ":9000", "stage", "stage:0", "stage:65536", "stage:osc", "a b:9000", "a\n:9000"),
        *("::1:9000", "[::1]", "[stage]:9000", "127.0.0.256:9000", "127.1:9000", "a..b:9000"),
        *("udp://stage:9000", "stage:9000/path", f"{'a' * 64}:9000"),
    ],
)
def test_a_bad_address_gets_one_line(text):
    with pytest.raises(InputError, match=r"^--osc needs a receiver's HOST:PORT.*\Z"):
        OscSink([text])


def test_a_missing_extra_is_named(listener, monkeypatch):
    monkeypatch.setitem(sys.modules, "pythonosc.parsing.osc_types", None)
    with pytest.raises(SaccadeError, match="--osc needs the 'osc' extra"):
        OscSink([listener.address]).open()


def test_a_server_feeds_two_receivers_and_does_not_mind_that_one_is_late(listener, tmp_path):
    cv2.imwrite(str(tmp_path / "room.png"), PICTURE)
    with OscListener("127.0.0.2") as late:
        addresses = f"{late.address} {listener.address}"
    arguments = f"door={tmp_path / 'room.png'}", "--lock", "my cat=160,100,80,100"
    with serving(*arguments, env={"SACCADE_OSC": addresses}) as server:
        frame = listener.frame_with(lambda frame: "subject/face/2" in frame)
        assert frame["lock/my%20cat"][:4] == pytest.approx((200, 150, 200 / 639, 150 / 359), rel=0.05)
        assert server.http.get("/healthz").json() == {"status": "ok"}
        assert metric(server, "saccade_sink_up", sink="--osc") == 1
        with OscListener(*late.server_address) as late:
            late.frame_with(lambda frame: "lock/my%20cat" in frame)
            assert server.stop() == 0
            last = late.frame_with(lambda frame: frame["running"] == (0,))
        assert {("subject/face/1", 0, 0), ("lock/my%20cat", 0, 0)} <= set(boxes(last.items()))
        assert len(server.output().splitlines()) == 1
