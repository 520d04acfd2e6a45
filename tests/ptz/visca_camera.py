"""A VISCA camera on loopback, over TCP, bare UDP or Sony's header."""

import contextlib
import re
import socket
import struct
import threading
import time

from saccade_server.ptz import STOP, Speeds

SCHEMES = "visca+tcp", "visca+udp", "visca+ip"
DRIVE = re.compile(rb"\x81\x01\x06\x01([\x01-\x18])([\x01-\x14])([\x01-\x03])([\x01-\x03])\xff")
ZOOM = re.compile(rb"\x81\x01\x04\x07([\x00\x20-\x27\x30-\x37])\xff")
CANCEL = re.compile(rb"\x81([\x21\x22])\xff")
ABSOLUTE = {  # by the number of nibbles in a position
    8: re.compile(rb"\x81\x01\x06\x02[\x01-\x18][\x01-\x14]([\x00-\x0f]{8})\xff"),
    9: re.compile(rb"\x81\x01\x06\x02[\x01-\x18]\x00([\x00-\x0f]{9})\xff"),
    10: re.compile(rb"\x81\x01\x06\x02[\x01-\x18]\x00([\x00-\x0f]{10})\xff"),
}
ZOOM_ABSOLUTE = re.compile(rb"\x81\x01\x04\x47([\x00-\x0f]{4})\xff")
SYNTAX_ERROR = b"\x90\x60\x02\xff"


def nibbles(value, count):
    return bytes(value >> shift & 0x0F for shift in range(4 * count - 4, -4, -4))


class ViscaCamera:
    """`speeds` is how it turns now, and `messages` what it has taken in.

    Each move steps `pan_tilt` and `zoom`. Absolute moves stay in `running`, by socket, until `arrive`.
    """

    host = "127.0.0.1"
    lose = 0  # this many of the next datagrams
    busy = 0  # for this many of the next commands
    mute = standby = answers_to_own_port = dribbles = False
    has_zoom = acknowledges = True
    on_move = None
    # What becomes of each of the next datagrams. The replies to a "late" one come when the next one
    # arrives, and that one's take their place if it is "late" too.
    fates = ()
    numbering = None  # turns a request's sequence number into its reply's
    lacks = ignores = ()  # the first bytes of the messages that it refuses, and that it never answers
    pan_tilt = 0xFF00_0010
    zoom = 0x0100
    nibble_count = 8
    has_encoders = True
    needs_cancel = False  # to end an absolute move

    def __init__(self, scheme, port=0, **quirks):
        assert all(hasattr(self, name) for name in quirks)
        vars(self).update(quirks)
        self.scheme, self.speeds, self.messages, self.invalid = scheme, STOP, [], []
        self.running = {}
        self._late = []
        self.sequence = None  # the last one taken, since a reset
        if scheme == "visca+tcp":
            self._socket = socket.create_server((self.host, port))
        else:
            self._socket = socket.socket(type=socket.SOCK_DGRAM)
            self._socket.bind((self.host, port))
        self._socket.settimeout(0.02)
        self.port = self._socket.getsockname()[1]
        self.address = f"{scheme}://{self.host}:{self.port}"
        self._open = True
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._open = False
        self._thread.join()
        self._socket.close()
        assert not self.invalid

    def _run(self):
        while self._open:
            with contextlib.suppress(OSError):
                self._serve_stream() if self.scheme == "visca+tcp" else self._serve_datagram()

    def _serve_stream(self):
        with self._socket.accept()[0] as connection:
            connection.settimeout(0.02)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.sendall(b"\x88\x38\xff")  # "the network has changed", unasked
            while self._open:
                with contextlib.suppress(TimeoutError):
                    if not (data := connection.recv(256)):
                        return
                    replies = b"".join(
                        b"".join(self._obey(part + b"\xff")) for part in data.split(b"\xff")[:-1]
                    )
                    for piece in [bytes([byte]) for byte in replies] if self.dribbles else [replies]:
                        connection.sendall(piece)
                        time.sleep(0.002 * self.dribbles)

    def _serve_datagram(self):
        data, sender = self._socket.recvfrom(256)
        if self.lose:
            self.lose -= 1
            return
        fate = self.fates.pop(0) if self.fates else None
        due, self._late = self._late, []
        if fate != "lost":
            replies = self._obey(data) if self.scheme == "visca+udp" else self._unwrap(data)
            (self._late if fate == "late" else due).extend(replies)
        for reply in due:
            self._socket.sendto(reply, (sender[0], self.port) if self.answers_to_own_port else sender)

    def _unwrap(self, data):
        (kind, length, sequence), payload = struct.unpack_from(">HHI", data), data[8:]
        if length != len(payload) or kind != {b"": 0x0200, b"\x09": 0x0110}.get(payload[1:2], 0x0100):
            self.invalid.append(data)
        if kind == 0x0200:
            kind, self.sequence, replies = 0x0201, 0, [b"\x01"]
        elif self.sequence is None or sequence <= self.sequence:
            kind, replies = 0x0200, [b"\x0f\x01"]
        else:
            kind, self.sequence, replies = 0x0111, sequence, self._obey(payload)
        sequence = self.numbering(sequence) if self.numbering else sequence
        return [struct.pack(">HHI", kind, len(reply), sequence) + reply for reply in replies]

    def _obey(self, message):
        self.messages.append(message)
        replies = self._replies(message)
        return [] if self.mute else replies

    def _replies(self, message):
        if message == b"\x81\x09\x04\x00\xff":
            return [b"\x90\x50\x03\xff" if self.standby else b"\x90\x50\x02\xff"]
        if message.startswith(tuple(self.ignores)):
            return []
        if message.startswith(tuple(self.lacks)):
            return [SYNTAX_ERROR]
        if (replies := self._position_replies(message)) is not None:
            return replies
        if self.running and self.needs_cancel:
            return [b"\x90\x60\x03\xff" if len(self.running) == 2 else b"\x90\x62\x41\xff"]
        if self.busy:
            self.busy -= 1
            return [b"\x90\x60\x03\xff"]
        if found := DRIVE.fullmatch(message):
            pan, tilt, across, upward = (field[0] for field in found.groups())
            self.speeds = Speeds(
                pan / 24 * (-1, 1, 0)[across - 1], tilt / 20 * (1, -1, 0)[upward - 1], self.speeds.zoom
            )
        elif not (found := ZOOM.fullmatch(message)):
            self.invalid.append(message)
        elif self.has_zoom:
            way, step = divmod(found[1][0], 16)
            self.speeds = self.speeds._replace(zoom={0: 0, 2: 1, 3: -1}[way] * (step + 1) / 8)
        else:
            return [SYNTAX_ERROR]
        axis = "pan_tilt" if DRIVE.fullmatch(message) else "zoom"
        self.running = {socket: move for socket, move in self.running.items() if move[0] != axis}
        if self.has_encoders and (any(self.speeds[:2]) if axis == "pan_tilt" else self.speeds.zoom):
            setattr(self, axis, getattr(self, axis) + 0x11)
        if self.on_move:
            self.on_move(self.speeds)
        return [b"\x90\x41\xff"] * self.acknowledges + [b"\x90\x51\xff"]

    def _position_replies(self, message):
        if message == b"\x81\x09\x06\x12\xff":
            return [b"\x90\x50" + nibbles(self.pan_tilt, self.nibble_count) + b"\xff"]
        if message == b"\x81\x09\x04\x47\xff":
            return [b"\x90\x50" + nibbles(self.zoom, 4) + b"\xff" if self.has_zoom else SYNTAX_ERROR]
        if found := CANCEL.fullmatch(message):
            number = found[1][0] & 0x0F
            return [bytes([0x90, 0x60 + number, 0x04 if self.running.pop(number, None) else 0x05, 0xFF])]
        for axis, pattern in (("pan_tilt", ABSOLUTE[self.nibble_count]), ("zoom", ZOOM_ABSOLUTE)):
            if found := pattern.fullmatch(message):
                number = 1 if axis == "pan_tilt" else 2
                self.running[number] = axis, int(found[1].hex()[1::2], 16)
                return [bytes([0x90, 0x40 + number, 0xFF])] * self.acknowledges
        return None

    def arrive(self):
        while self.running:
            setattr(self, *self.running.popitem()[1])
