"""A head that speaks VISCA. Its moves have no timeout: it turns until it is told to stop."""

import contextlib
import socket
import struct
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from saccade_server.ptz.head import STOP, Head, HeadError, RefusalError, Speeds
from saccade_server.ptz.heads.address import HeadAddress

DRIVE, ZOOM, ASK_POWER = b"\x81\x01\x06\x01", b"\x81\x01\x04\x07", b"\x81\x09\x04\x00\xff"
ACCEPTED, COMPLETED, REFUSED = 4, 5, 6  # the upper half of a reply's second byte
STANDBY = b"\x50\x03"
BUFFER_FULL, CANCELLED = 0x03, 0x04
REASONS = {0x02: "it does not know the command", BUFFER_FULL: "it is busy", 0x41: "it cannot do that now"}
BUSY_TRIES, BUSY_S = 4, 0.04


class ViscaHead(Head):
    steps = (24, 20, 8)  # some tilt as fast as 23, but all take 20

    _link: "Link"

    def __init__(self, address: HeadAddress) -> None:
        self.address, self._address = str(address), address
        self._last = STOP
        self._acknowledges = False  # some only report completion

    def open(self) -> None:
        if self._address.scheme == "visca+tcp":
            with self._faults():
                self._link = StreamLink(self._address)
            self.check()
            return
        kind = SonyLink if self._address.scheme == "visca+ip" else DatagramLink
        with self._faults():
            self._link = kind(self._address)
        try:
            self.check()
        except RefusalError:
            raise
        except HeadError as silence:
            try:
                other = kind(self._address, same_port=True)
            except OSError:
                raise silence from None
            self._link.close()
            self._link = other
            self.check()

    def move(self, speeds: Speeds) -> None:
        last, self._last = self._last, speeds
        if any(speeds[:2]) or any(last[:2]):
            self._drive(speeds)
        if speeds.zoom or last.zoom:
            self._zoom(speeds.zoom)

    def stop(self) -> None:
        self._last = STOP
        try:
            self._drive(STOP)
        finally:
            self._zoom(0)

    def check(self) -> None:
        try:
            reply = self._exchange(ASK_POWER)
        except RefusalError:  # an answer all the same
            return
        if reply[1:3] == STANDBY:
            raise RefusalError(f"{self.address} is on standby; switch it on")

    def close(self) -> None:
        if hasattr(self, "_link"):
            self._link.close()

    def _drive(self, speeds: Speeds) -> None:
        pan, tilt = (round(speed * steps) for speed, steps in zip(speeds[:2], self.steps, strict=False))
        ways = 3 if not pan else 2 if pan > 0 else 1, 3 if not tilt else 1 if tilt > 0 else 2
        self._exchange(DRIVE + bytes([abs(pan) or 1, abs(tilt) or 1, *ways]) + END)

    def _zoom(self, speed: float) -> None:
        step = round(speed * self.steps[2])
        with contextlib.suppress(RefusalError):  # a head may have no zoom, which calibration will find
            self._exchange(ZOOM + bytes([(0x20 if step > 0 else 0x30) + abs(step) - 1 if step else 0]) + END)

    def _exchange(self, message: bytes) -> bytes:
        for _ in range(BUSY_TRIES):
            with self._faults():
                reply = self._answer_to(message)
            if reply[1] >> 4 != REFUSED:
                return reply
            if reply[2] != BUFFER_FULL:
                break
            time.sleep(BUSY_S)
        raise RefusalError(f"{self.address} refused: {REASONS.get(reply[2], f'error {reply[2]:#04x}')}")

    def _answer_to(self, message: bytes) -> bytes:
        for _ in self._link.replies(0):  # completions of earlier commands
            pass
        for wait_s in self._link.timeouts_s:
            self._link.send(message)
            for reply in self._link.replies(wait_s):
                if self._answers(reply, message):
                    return reply
        raise TimeoutError

    def _answers(self, reply: bytes, message: bytes) -> bool:
        if len(reply) < 3 or reply[0] & 0x8F != 0x80:
            return False
        kind = reply[1] >> 4
        self._acknowledges |= kind == ACCEPTED
        if kind == REFUSED:
            return reply[2] != CANCELLED  # of the move that this one replaces
        if message == ASK_POWER:
            return kind == COMPLETED and len(reply) > 3
        return kind == (ACCEPTED if self._acknowledges else COMPLETED)

    @contextlib.contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except TimeoutError:
            raise HeadError(f"{self.address} does not answer; check the port and the kind of VISCA") from None
        except OSError as error:
            raise HeadError(f"cannot reach {self.address}: {error.strerror or error}") from None


END = b"\xff"
MAX_MESSAGE_BYTES = 16
CONNECT_TIMEOUT_S = 2.0

HEADER = struct.Struct(">HHI")  # the payload's type and length, and a sequence number
COMMAND, INQUIRY, REPLY, CONTROL, CONTROL_REPLY = 0x0100, 0x0110, 0x0111, 0x0200, 0x0201
RESET, OUT_OF_SEQUENCE = b"\x01", b"\x0f\x01"


class Link(ABC):
    """Its faults are OSErrors."""

    timeouts_s: tuple[float, ...]  # for an answer, after each sending of a message
    _socket: socket.socket

    @abstractmethod
    def send(self, message: bytes) -> None: ...

    @abstractmethod
    def _receive(self) -> list[bytes]:
        """The messages in the next packet."""

    def replies(self, wait_s: float) -> Iterator[bytes]:
        """What has come already, and what comes within this time."""
        deadline = time.monotonic() + wait_s
        while (left_s := deadline - time.monotonic()) > -0.05:  # a peer that never pauses cannot hold us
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
    """With `same_port` it listens on the camera's own port number, to which some send every answer."""

    timeouts_s = (0.15, 0.3, 0.8)
    _peer: tuple[Any, ...]

    def __init__(self, address: HeadAddress, same_port: bool = False) -> None:
        family, kind, _, _, self._peer = socket.getaddrinfo(
            address.host, address.port, type=socket.SOCK_DGRAM
        )[0]
        with socket.socket(
            family, kind
        ) as probe:  # sends nothing: it finds the interface that faces the camera
            probe.connect(self._peer)
            own_host, _, *scope = probe.getsockname()
        if same_port and own_host == self._peer[0]:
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
        return [message + END for message in self._datagram().split(END)[:-1]]

    def _datagram(self) -> bytes:
        data, sender = self._socket.recvfrom(4096)
        return data if sender[0] == self._peer[0] else b""  # some cameras answer from another port


class SonyLink(DatagramLink):
    def __init__(self, address: HeadAddress, same_port: bool = False) -> None:
        super().__init__(address, same_port)
        self._sequence = 0
        with contextlib.suppress(OSError):  # the first message will meet the same fault, and report it
            self._reset()

    def send(self, message: bytes) -> None:
        self._sequence = (self._sequence + 1) % 2**32
        super().send(
            HEADER.pack(INQUIRY if message[1] == 0x09 else COMMAND, len(message), self._sequence) + message
        )

    def _reset(self) -> None:
        self._sequence = 0
        super().send(HEADER.pack(CONTROL, len(RESET), 0) + RESET)

    def _receive(self) -> list[bytes]:
        data = self._datagram()
        if len(data) <= HEADER.size:
            return []
        kind, payload = HEADER.unpack_from(data)[0], data[HEADER.size :]
        if kind in (CONTROL, CONTROL_REPLY) and payload.startswith(OUT_OF_SEQUENCE):
            self._reset()  # the camera has restarted, or has another controller; the message is sent again
        return [payload] if kind == REPLY else []
