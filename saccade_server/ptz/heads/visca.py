"""A pan-tilt head driven by Sony's VISCA protocol, over TCP, bare UDP, or UDP with Sony's header.

VISCA moves have no timeout: the head turns until it is told to stop.
"""

import socket
import struct
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from saccade_server.ptz.head import PAN, STOP, TILT, ZOOM, Head, HeadError, RefusalError, Speeds
from saccade_server.ptz.heads.address import HeadAddress

END = b"\xff"  # of every message
PAN_TILT_COMMAND = b"\x81\x01\x06\x01"
ZOOM_COMMAND = b"\x81\x01\x04\x07"
POWER_INQUIRY = b"\x81\x09\x04\x00\xff"
STANDBY_REPLY = b"\x50\x03"
ACK = 4  # these three are the upper half of a reply's second byte
COMPLETION = 5
ERROR = 6
BUFFER_FULL = 0x03
CANCELLED = 0x04
REASONS = {0x02: "it does not know the command", BUFFER_FULL: "it is busy", 0x41: "it cannot do that now"}
BUSY_TRIES = 4
BUSY_WAIT_S = 0.04
MAX_MESSAGE_BYTES = 16
CONNECT_TIMEOUT_S = 2.0


class ViscaHead(Head):
    steps = (24, 20, 8)  # some cameras tilt as fast as 23, but all accept 20
    _link: "Link"

    def __init__(self, address: HeadAddress) -> None:
        self.address = str(address)
        self._address = address
        self._last = STOP
        self._sends_acks = False  # some cameras report only completion

    def open(self) -> None:
        kind = {"visca+udp": DatagramLink, "visca+ip": SonyLink}.get(self._address.scheme)
        with self._translating_errors():
            self._link = (kind or StreamLink)(self._address)
        try:
            self.check()
        except HeadError as error:
            if not kind or isinstance(error, RefusalError):
                raise
            try:  # some cameras send every UDP reply to their own port number
                other = kind(self._address, same_port=True)
            except OSError:
                raise error from None
            self._link.close()
            self._link = other
            self.check()

    def move(self, speeds: Speeds) -> None:
        last, self._last = self._last, speeds
        if any(speeds[:2]) or any(last[:2]):
            self._pan_tilt(speeds)
        if speeds.zoom or last.zoom:
            self._zoom(speeds.zoom)

    def stop(self) -> None:
        self._last = STOP
        try:
            self._pan_tilt(STOP)
        finally:
            self._zoom(0)

    def check(self) -> None:
        try:
            reply = self._request(POWER_INQUIRY)
        except RefusalError:  # a refusal still shows that the camera is there
            return
        if reply[1:3] == STANDBY_REPLY:
            raise RefusalError(f"{self.address} is on standby; switch it on")

    def close(self) -> None:
        if hasattr(self, "_link"):
            self._link.close()

    def _pan_tilt(self, speeds: Speeds) -> None:
        pan, tilt = (round(speeds[axis] * self.steps[axis]) for axis in (PAN, TILT))
        # The direction codes are 1 for left or up, 2 for right or down, and 3 for stop.
        directions = [1 if step > 0 else 2 if step else 3 for step in (-pan, tilt)]
        self._request(PAN_TILT_COMMAND + bytes([abs(pan) or 1, abs(tilt) or 1, *directions]) + END)

    def _zoom(self, speed: float) -> None:
        step = round(speed * self.steps[ZOOM])
        code = (0x20 if step > 0 else 0x30) + abs(step) - 1 if step else 0  # tele or wide, plus the speed
        with suppress(RefusalError):  # a head may have no zoom, which calibration will find
            self._request(ZOOM_COMMAND + bytes([code]) + END)

    def _request(self, message: bytes) -> bytes:
        for _ in range(BUSY_TRIES):
            with self._translating_errors():
                reply = self._send_until_answered(message)
            if reply[1] >> 4 != ERROR:
                return reply
            if reply[2] != BUFFER_FULL:
                break
            time.sleep(BUSY_WAIT_S)
        raise RefusalError(f"{self.address} refused: {REASONS.get(reply[2], f'error {reply[2]:#04x}')}")

    def _send_until_answered(self, message: bytes) -> bytes:
        for _ in self._link.replies(0):  # discard the completions of earlier commands
            pass
        for timeout_s in self._link.timeouts_s:
            self._link.send(message)
            for reply in self._link.replies(timeout_s):
                if self._is_answer(reply, message):
                    return reply
        raise TimeoutError

    def _is_answer(self, reply: bytes, message: bytes) -> bool:
        if len(reply) < 3 or reply[0] & 0x8F != 0x80:
            return False
        kind = reply[1] >> 4
        self._sends_acks |= kind == ACK
        if kind == ERROR:
            return reply[2] != CANCELLED  # a cancellation is about the move that this message replaces
        if message == POWER_INQUIRY:
            return kind == COMPLETION and len(reply) > 3
        return kind == (ACK if self._sends_acks else COMPLETION)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except TimeoutError:
            raise HeadError(f"{self.address} does not answer; check the port and the kind of VISCA") from None
        except OSError as error:
            raise HeadError(f"cannot reach {self.address}: {error.strerror or error}") from None


class Link(ABC):
    """A transport for VISCA messages. Failures are OSErrors."""

    timeouts_s: tuple[float, ...]  # for the reply to each attempt at sending a message
    _socket: socket.socket

    @abstractmethod
    def send(self, message: bytes) -> None: ...

    @abstractmethod
    def _receive(self) -> list[bytes]:
        """The messages in the next packet."""

    def replies(self, timeout_s: float) -> Iterator[bytes]:
        """The messages that have arrived already, and those that arrive within the timeout."""
        deadline = time.monotonic() + timeout_s
        while (left_s := deadline - time.monotonic()) > -0.05:  # ends even if the peer never stops sending
            self._socket.settimeout(max(left_s, 0))
            try:
                yield from self._receive()
            except (TimeoutError, BlockingIOError):
                break
        self._socket.settimeout(CONNECT_TIMEOUT_S)

    def close(self) -> None:
        self._socket.close()


class StreamLink(Link):
    timeouts_s = (1.5,)

    def __init__(self, address: HeadAddress) -> None:
        self._socket = socket.create_connection((address.host, address.port), CONNECT_TIMEOUT_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._partial = b""

    def send(self, message: bytes) -> None:
        self._socket.sendall(message)

    def _receive(self) -> list[bytes]:
        if not (data := self._socket.recv(4096)):
            raise ConnectionResetError("it closed the connection")
        *whole, rest = (self._partial + data).split(END)
        self._partial = rest[-MAX_MESSAGE_BYTES:]
        return [message + END for message in whole]


class DatagramLink(Link):
    timeouts_s = (0.15, 0.3, 0.8)

    def __init__(self, address: HeadAddress, same_port: bool = False) -> None:
        family, kind, *_, peer = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)[0]
        self._peer = peer
        with socket.socket(family, kind) as probe:
            probe.connect(peer)  # sends nothing, but finds the interface that faces the camera
            own_host, _, *scope = probe.getsockname()
        if same_port and own_host == peer[0]:
            raise OSError("the port is the camera's own")
        self._socket = socket.socket(family, kind)
        try:
            self._socket.bind((own_host, address.port if same_port else 0, *scope))
        except OSError:
            self.close()
            raise

    def send(self, message: bytes) -> None:
        self._socket.sendto(message, self._peer)

    def _receive(self) -> list[bytes]:
        data, sender = self._socket.recvfrom(4096)
        return self._unpack(data) if sender[0] == self._peer[0] else []  # the port may differ

    def _unpack(self, data: bytes) -> list[bytes]:
        return [message + END for message in data.split(END)[:-1]]


class SonyLink(DatagramLink):
    HEADER = struct.Struct(">HHI")  # the payload's type and length, and a sequence number
    COMMAND = 0x0100
    INQUIRY = 0x0110
    REPLY = 0x0111
    CONTROL = 0x0200
    CONTROL_REPLY = 0x0201
    RESET = b"\x01"
    OUT_OF_SEQUENCE = b"\x0f\x01"
    _sequence: int

    def __init__(self, address: HeadAddress, same_port: bool = False) -> None:
        super().__init__(address, same_port)
        with suppress(OSError):  # the first message will meet the same fault, and report it
            self._reset_sequence()

    def send(self, message: bytes) -> None:
        self._sequence = (self._sequence + 1) % 2**32
        kind = self.INQUIRY if message[1] == 0x09 else self.COMMAND
        super().send(self.HEADER.pack(kind, len(message), self._sequence) + message)

    def _reset_sequence(self) -> None:
        self._sequence = 0
        super().send(self.HEADER.pack(self.CONTROL, len(self.RESET), 0) + self.RESET)

    def _unpack(self, data: bytes) -> list[bytes]:
        if not (payload := data[self.HEADER.size :]):
            return []
        kind = self.HEADER.unpack_from(data)[0]
        if kind in (self.CONTROL, self.CONTROL_REPLY) and payload.startswith(self.OUT_OF_SEQUENCE):
            self._reset_sequence()  # the camera has restarted, or has another controller; the caller resends
        return [payload] if kind == self.REPLY else []
