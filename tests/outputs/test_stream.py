"""`serve --stream-to`, against FFmpeg as a receiver of each protocol."""

import socket
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from itertools import count

import av
import psutil
import pytest

from benchmarks.framing.sync import claps_in, write_claps
from saccade_server.outputs.stream.address import ReceiverAddress
from saccade_server.outputs.stream.format import VIDEO, EncodedPacket, StreamFormat
from saccade_server.outputs.stream.uplink import Uplink
from tests.outputs.stream_receiver import KEY, StreamReceiver
from tests.serving import eventually, serving
from tests.sources.rigs import metric
from tests.sources.servers import certificate, tls_before


def assert_plays(recording, size):
    """It starts on a key frame, keeps one size, and has had a tone with its flash."""
    with av.open(recording) as file:
        assert [stream.codec_context.name for stream in file.streams] == ["h264", "aac"]
        frames = list(file.decode(video=0))
    assert frames[0].key_frame
    assert {(frame.width, frame.height, frame.format.name) for frame in frames} == {(*size, "yuv420p")}
    flashes, tones, _ = claps_in(recording, by_stamps=True)
    # The best of them, since on a busy machine the eye may skip the first frame of a flash.
    assert min(abs(tone - flash) for tone in tones for flash in flashes) < 0.06
    return frames


def test_a_server_streams_reconnects_and_never_shows_the_key(tmp_path):
    clip = write_claps(tmp_path / "claps.mp4", 1.1, [0.4])
    with ExitStack() as stack:
        rtmp, rtsp, udp = (stack.enter_context(StreamReceiver(scheme)) for scheme in ("rtmp", "rtsp", "udp"))
        mute = stack.enter_context(socket.create_server(("127.0.0.1", 0)))  # it connects, and never answers
        mute_url = f"rtmp://me:{KEY}@127.0.0.1:{mute.getsockname()[1]}/{KEY}?a={KEY}"
        flags = [f"--stream-to={url}" for url in (rtmp.url, rtsp.url, udp.url, mute_url)]
        arguments = clip, "--aspect", "1:1", "--data", tmp_path / "data", *flags
        server = stack.enter_context(serving(*arguments, env={"SACCADE_FFMPEG_LOGLEVEL": "56"}))
        name = f"claps stream to rtmp://127.0.0.1:{rtmp.port}"
        said = []

        def problems():
            said.append(server.http.get("/healthz"))
            return said[-1].json().get("problems", {})

        eventually(lambda: "connection refused" in problems()[name])
        assert metric(server, "saccade_sink_up", sink=name) == 0
        for receiver in (rtmp, rtsp, udp):
            receiver.start(tmp_path / f"{receiver.scheme}.mkv", seconds=6)
        eventually(lambda: name not in problems())
        assert metric(server, "saccade_sink_up", sink=name) == 1
        for receiver in (rtmp, rtsp, udp):
            assert_plays(receiver.finished(), (48, 48))

        eventually(lambda: name in problems())
        server.http.patch("/api/config", json={"aspect": "3:4"}).raise_for_status()
        last = assert_plays(rtmp.start(tmp_path / "again.mkv", seconds=5).finished(), (48, 48))[-1]
        bar, middle = last.to_ndarray(format="gray")[24, [2, 24]]
        assert bar < 20 < middle

        eventually(lambda: any("does not answer" in problem for problem in problems().values()))
        routes = "/metrics /api/state /api/sources /api/config /api/config.toml /api/changes /openapi.json /"
        said += [server.http.get(route).raise_for_status() for route in routes.split()]
        children = psutil.Process(server.process.pid).children()
        senders = [child for child in children if "stream.sender" in " ".join(child.cmdline())]
        texts = [" ".join(sender.cmdline()) for sender in senders]
        assert senders
        assert server.stop() == 0
        eventually(lambda: not any(map(is_alive, senders)))
        log = server.output()
    assert f"{name}: connection refused" in log
    assert f"{name}: sending" in log
    assert "Traceback" not in log
    texts += [log, *(response.text for response in said)]
    texts += [path.read_text("latin-1") for path in (tmp_path / "data").rglob("*") if path.is_file()]
    assert not [text for text in texts if KEY in text]


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_source_without_sound_gets_silence(tmp_path):
    with StreamReceiver("rtmp") as receiver:
        receiver.start(tmp_path / "a.mkv", seconds=1)
        with serving("demo", "--aspect", "1:4", env={"SACCADE_STREAM_TO": receiver.url}):
            _, tones, end_s = claps_in(receiver.finished())
    assert (tones, round(end_s)) == ([], 1)


@contextmanager
def uplink_to(url):
    uplink = Uplink("stream", ReceiverAddress(url))
    uplink.start(StreamFormat(64, 48, Fraction(30), (1, 1, 1)))
    try:
        yield uplink
    finally:
        uplink.stop()
        uplink.kill()
        uplink.thread.join()


def test_a_stalled_receiver_loses_packets_and_then_its_connection(tmp_path):
    with StreamReceiver("rtmp") as receiver, uplink_to(receiver.url) as uplink:
        receiver.start(tmp_path / "a.mkv")
        eventually(lambda: uplink.is_connected)
        receiver.stall()
        seconds = count()
        data = b"\0\0\0\1\x65" + b"x" * 500_000
        problems = set()

        def is_given_up():
            uplink.offer([EncodedPacket(VIDEO, next(seconds), True, data)])
            assert len(uplink._backlog) <= 4
            problems.add(uplink.problem())
            return not uplink.is_connected

        eventually(is_given_up)
    assert {"it takes data too slowly", "it stopped taking data"} <= {
        problem.replace(";", ",").partition(",")[0] for problem in problems if problem
    }


@pytest.mark.parametrize("kind", ["signed", "misnamed", "self-signed"])
def test_rtmps_reaches_only_a_verified_receiver(tmp_path, monkeypatch, kind):
    authority = certificate(tmp_path, "authority")
    monkeypatch.setenv("SSL_CERT_FILE", str(authority))
    signed = "-CA", authority, "-CAkey", authority.with_suffix(".key"), "-addext", "basicConstraints=CA:FALSE"
    named = "-addext", "subjectAltName=IP:127.0.0.1"
    words = {"signed": (*signed, *named), "misnamed": signed, "self-signed": named}[kind]
    with StreamReceiver("rtmp") as receiver:
        receiver.start(tmp_path / "a.mkv")
        with (
            tls_before(receiver.port, certificate(tmp_path, "receiver", *words)) as port,
            uplink_to(f"rtmps://127.0.0.1:{port}/live/{KEY}") as uplink,
        ):
            eventually(lambda: uplink.is_connected or "certificate is not trusted" in str(uplink.problem()))
            assert uplink.is_connected == (kind == "signed")
