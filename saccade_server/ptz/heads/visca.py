"""A head that speaks VISCA. Its moves have no timeout: it turns until it is told to stop."""

import contextlib
import time
from collections.abc import Iterator

from saccade_server.ptz.head import STOP, Head, HeadError, RefusalError, Speeds
from saccade_server.ptz.heads.address import Address
from saccade_server.ptz.heads.links import END, DatagramLink, Link, SonyLink, StreamLink

DRIVE, ZOOM, ASK_POWER = b"\x81\x01\x06\x01", b"\x81\x01\x04\x07", b"\x81\x09\x04\x00\xff"
ACCEPTED, COMPLETED, REFUSED = 4, 5, 6  # the upper half of a reply's second byte
STANDBY = b"\x50\x03"
BUFFER_FULL, CANCELLED = 0x03, 0x04
REASONS = {0x02: "it does not know the command", BUFFER_FULL: "it is busy", 0x41: "it cannot do that now"}
BUSY_TRIES, BUSY_S = 4, 0.04


class ViscaHead(Head):
    steps = (24, 20, 8)  # some tilt as fast as 23, but all take 20

    _link: Link

    def __init__(self, address: Address) -> None:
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
        for wait_s in self._link.waits_s:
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
