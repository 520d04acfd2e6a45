"""Three ways to carry VISCA messages: a TCP stream, bare datagrams, and datagrams with Sony's header."""

import contextlib
import socket
import struct
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from saccade_server.ptz.heads.address import Address

END = b"\xff"
LONGEST_MESSAGE = 16
CONNECT_S = 2.0

HEADER = struct.Struct(">HHI")  # the payload's type and length, and a sequence number
COMMAND, INQUIRY, REPLY, CONTROL, CONTROL_REPLY = 0x0100, 0x0110, 0x0111, 0x0200, 0x0201
RESET, OUT_OF_SEQUENCE = b"\x01", b"\x0f\x01"


class Link(ABC):
    """Its faults are OSErrors."""

    waits_s: tuple[float, ...]  # for an answer, after each sending of a message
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
        self._socket.settimeout(CONNECT_S)

    def close(self) -> None:
        self._socket.close()


class StreamLink(Link):
    waits_s = (1.5,)

    def __init__(self, address: Address) -> None:
        self._socket = socket.create_connection((address.host, address.port), CONNECT_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._partial = b""

    def send(self, message: bytes) -> None:
        self._socket.sendall(message)

    def _receive(self) -> list[bytes]:
        if not (data := self._socket.recv(4096)):
            raise ConnectionResetError("it closed the connection")
        *whole, rest = (self._partial + data).split(END)
        self._partial = rest[-LONGEST_MESSAGE:]
        return [message + END for message in whole]


class DatagramLink(Link):
    """With `same_port` it listens on the camera's own port number, to which some send every answer."""

    waits_s = (0.15, 0.3, 0.8)
    _peer: tuple[Any, ...]

    def __init__(self, address: Address, same_port: bool = False) -> None:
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
    def __init__(self, address: Address, same_port: bool = False) -> None:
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
