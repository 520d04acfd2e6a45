"""The process that talks to one receiver. It reads pickles from standard input, and answers in lines.

PyAV holds the GIL while it connects and closes, so in the server a silent receiver would stop every eye.
FFmpeg's messages may quote the stream key, so they stay here, and only fixed phrases go back.

For each `ConnectRequest` it answers with a problem, or with CONNECTED. Then it sends lists of packets until
its input ends, or until it answers with a problem.
"""

import os
import pickle
import re
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import av
import av.logging

from saccade_server.outputs.stream.format import SOUND, EncodedPacket, StreamFormat, add_streams

CONNECTED = "connected"
TIMEOUT_S = 5
_TICK = Fraction(1, 720_000)  # whole numbers of these make a sample of sound, and a frame
_START_S = 0.1  # AAC begins a little before the first picture, and no time may be negative
_TIMEOUT_US = str(TIMEOUT_S * 1_000_000)
_FLV = "flv", {"flvflags": "no_duration_filesize", "rw_timeout": _TIMEOUT_US, "tcp_nodelay": "1"}
_MUXERS = {
    "rtmp": _FLV,
    "rtmps": _FLV,
    "rtsp": ("rtsp", {"rtsp_transport": "tcp", "timeout": _TIMEOUT_US}),
    "udp": ("mpegts", {"pkt_size": "1316"}),  # seven whole MPEG-TS packets, which fit an Ethernet frame
}
# The first pattern that is found in FFmpeg's log or error gives the problem.
_PROBLEMS = {
    "certificate": "its certificate is not trusted; check the host, or name its authority in SSL_CERT_FILE",
    "Failed to resolve": "no host has that name; check the address",
    "Connection refused": "connection refused; check the port, and that the receiver runs",
    "unreachable|No route": "there is no route to it; check the network",
    "Unauthorized|Forbidden|credentials|username/password": "it refuses the login; check the address",
    "Server error|method [A-Z]+ failed": "it refuses the stream; check the path and the key",
}


class ConnectRequest(NamedTuple):
    url: str
    options: dict[str, str]  # for TLS
    form: StreamFormat


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server ends this process, by closing its input
    av.logging.set_level(av.logging.ERROR)
    av.logging.set_skip_repeated(False)
    for request in _messages():
        if container := _connect(request):
            _send(container)
            os._exit(0)  # a normal exit would try to close a broken connection, and wait for it


def _messages() -> Iterator[Any]:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(sys.stdin.buffer)


def _connect(request: ConnectRequest) -> Any:
    muxer, options = _MUXERS[request.url.partition(":")[0]]
    options = {**options, **request.options, "flush_packets": "1"}
    began = time.monotonic()
    container = av.open(request.url, "w", muxer, container_options=options)  # this does not connect yet
    with av.logging.Capture() as messages:
        try:
            add_streams(container, request.form)
            container.start_encoding()
        except av.FFmpegError as error:
            silent = "it does not answer; check the address and the network"
            closed = "it closed the connection; check the scheme, the port and the key"
            _report(error, messages, began, silent, closed)
            container.close()  # or each attempt's encoder would stay until a garbage collection
            return None
    print(CONNECTED, flush=True)
    return container


def _send(container: Any) -> None:
    origin_s = None
    for packets in _messages():
        if origin_s is None:
            origin_s = packets[0].t - _START_S
        began = time.monotonic()
        with av.logging.Capture() as messages:
            try:
                for packet in packets:
                    if packet.t >= origin_s:
                        container.mux(_as_av_packet(packet, container, origin_s))
            except av.FFmpegError as error:
                silent = "it stopped taking data; check the receiver and the network"
                closed = "it closed the connection; check the key, the receiver and the network"
                _report(error, messages, began, silent, closed)
                return
    with suppress(av.FFmpegError):
        container.close()


def _as_av_packet(encoded: EncodedPacket, container: Any, origin_s: float) -> Any:
    packet: Any = av.Packet(len(encoded.data))
    packet.update(encoded.data)
    packet.stream = container.streams[encoded.stream]
    packet.time_base = _TICK
    packet.pts = packet.dts = round((encoded.t - origin_s) / _TICK)
    packet.is_keyframe = encoded.is_key_frame or encoded.stream == SOUND
    return packet


def _report(
    error: av.FFmpegError, messages: list[tuple[int, str, str]], began: float, silent: str, closed: str
) -> None:
    """Answer with the problem that FFmpeg names, or else with `silent` after a timeout, or `closed`."""
    otherwise = silent if time.monotonic() - began >= TIMEOUT_S else closed
    text = " ".join([str(error.strerror), *(message for _, _, message in messages)])
    text = re.sub(r"\w+://\S+", "", text)  # words within an address must not match
    known = (problem for pattern, problem in _PROBLEMS.items() if re.search(pattern, text))
    print(next(known, otherwise), flush=True)


if __name__ == "__main__":
    main()
