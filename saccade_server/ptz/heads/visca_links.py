"""The transports of VISCA messages: TCP, bare UDP, and UDP with Sony's header."""

import socket
import struct
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress

from saccade_server.ptz.heads.address import HeadAddress

END = b"\xff"  # of every message
MAX_MESSAGE_BYTES = 16
CONNECT_TIMEOUT_S = 2.0


class Link(ABC):
    """A transport for VISCA messages. Failures are OSErrors."""

    timeouts_s: tuple[float, ...]  # for the reply to each attempt at sending a message
    may_mislead = False  # whether a late reply could be taken for the answer to a message that was lost
    _socket: socket.socket

    @abstractmethod
    def send(self, message: bytes) -> None: ...

    def resend(self, message: bytes) -> None:
        """A reply to any copy of the message will do."""
        self.send(message)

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
    may_mislead = True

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
    _copies = 0  # of the last message, each under its own sequence number

    def __init__(self, address: HeadAddress, same_port: bool = False) -> None:
        super().__init__(address, same_port)
        with suppress(OSError):  # the first message will meet the same fault, and report it
            self._reset_sequence()

    def send(self, message: bytes) -> None:
        self._copies = 0
        self.resend(message)

    def resend(self, message: bytes) -> None:
        self._copies += 1
        self._sequence = (self._sequence + 1) % 2**32
        kind = self.INQUIRY if message[1] == 0x09 else self.COMMAND
        super().send(self.HEADER.pack(kind, len(message), self._sequence) + message)

    def _reset_sequence(self) -> None:
        self._sequence = 0
        super().send(self.HEADER.pack(self.CONTROL, len(self.RESET), 0) + self.RESET)

    def _unpack(self, data: bytes) -> list[bytes]:
        if not (payload := data[self.HEADER.size :]):
            return []
        kind, _, sequence = self.HEADER.unpack_from(data)
        if kind in (self.CONTROL, self.CONTROL_REPLY) and payload.startswith(self.OUT_OF_SEQUENCE):
            self._reset_sequence()  # the camera has restarted, or has another controller; the caller resends
        if kind != self.REPLY:
            return []
        # Some cameras put 0 or 1 in every reply, and some return only the lowest byte.
        if 1 < sequence <= self._sequence:
            self.may_mislead = False
        is_current = (self._sequence - sequence) % 256 < self._copies
        return [payload] if is_current or self.may_mislead else []
