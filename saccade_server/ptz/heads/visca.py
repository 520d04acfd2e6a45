"""A pan-tilt head driven by Sony's VISCA protocol.

VISCA moves have no timeout: the head turns until it is told to stop. The camera's memory slots are never
written, since there is no way to tell which of them hold the user's presets.
"""

import re
from contextlib import suppress

from saccade_server.ptz.head import PAN, STOP, TILT, ZOOM, Position, PresetHead, RefusalError, Speeds
from saccade_server.ptz.heads.address import HeadAddress
from saccade_server.ptz.heads.capabilities import Capability, Feedback
from saccade_server.ptz.heads.visca_client import PAN_TILT_INQUIRY, ZOOM_INQUIRY, ViscaClient
from saccade_server.ptz.heads.visca_links import END

PAN_TILT_COMMAND = b"\x81\x01\x06\x01"
PAN_TILT_ABSOLUTE = b"\x81\x01\x06\x02"
ZOOM_COMMAND = b"\x81\x01\x04\x07"
ZOOM_ABSOLUTE = b"\x81\x01\x04\x47"
PAN_TILT_STOP = PAN_TILT_COMMAND + b"\x01\x01\x03\x03" + END
ZOOM_STOP = ZOOM_COMMAND + b"\x00" + END


class ViscaHead(PresetHead):
    """A position is `{"pan_tilt", "zoom"}`, each with the nibbles that the camera reported, as hex digits."""

    steps = (24, 20, 8)  # some cameras tilt as fast as 23, but all accept 20

    def __init__(self, address: HeadAddress) -> None:
        self.address = str(address)
        self._client = ViscaClient(address)
        self._last = STOP
        self._is_going = False  # an absolute move may be running
        self._inquiries = {PAN_TILT_INQUIRY: Capability(), ZOOM_INQUIRY: Capability()}
        self._absolute = Capability()
        self._feedback = Feedback()

    def open(self) -> None:
        self._client.open()

    def move(self, speeds: Speeds) -> None:
        if self._is_going:
            self.stop()
        last, self._last = self._last, speeds
        messages = []
        if any(speeds[:2]) or any(last[:2]):
            messages.append(self._pan_tilt_message(speeds))
            self._feedback.note_move()
        if speeds.zoom or last.zoom:
            messages.append(self._zoom_message(speeds.zoom))
        self._send_all(messages)
        if self._client.may_be_misled:  # a move is repeated anyway, but the stop of one axis is not
            self._confirm([message for message in messages if message in (PAN_TILT_STOP, ZOOM_STOP)])

    def stop(self) -> None:
        only_zooming = self._last.zoom and not any(self._last[:2])
        messages = [ZOOM_STOP, PAN_TILT_STOP] if only_zooming else [PAN_TILT_STOP, ZOOM_STOP]
        self._last = STOP
        if self._is_going:  # some cameras refuse every other command until an absolute move is cancelled
            self._client.cancel()
            with suppress(RefusalError):
                self._send_all(messages)
            self._client.cancel()  # the first may have been lost
        else:
            self._send_all(messages)
        if self._is_going or self._client.may_be_misled:
            self._confirm(messages)
        self._is_going = False

    def check(self) -> None:
        self._client.check()

    def close(self) -> None:
        self._client.close()

    def save_position(self) -> Position | None:
        pan_tilt = None if self._absolute.is_missing else self._inquire(PAN_TILT_INQUIRY)
        if pan_tilt is None:
            return None
        self._feedback.note_reading(pan_tilt)
        is_live = self._feedback.is_live
        if is_live is False or (is_live is None and not int(pan_tilt, 16)):
            return None
        if not self._absolute.worked:  # a move to where it is already shows whether it has the command
            self._absolute.attempt(lambda: self._set_off(self._absolute_message(pan_tilt)))
            self.stop()
        return {"pan_tilt": pan_tilt, "zoom": self._inquire(ZOOM_INQUIRY)} if self._absolute.worked else None

    def go_to(self, position: Position) -> None:
        pan_tilt = str(position.get("pan_tilt"))
        zoom = str(position.get("zoom"))
        if not re.fullmatch("[0-9a-f]{8,10}", pan_tilt):
            raise RefusalError(f"{self.address} has no such position; store the preset again")
        if self._is_going or any(self._last):
            self.stop()
        self._feedback.note_jump()
        self._set_off(self._absolute_message(pan_tilt))
        if re.fullmatch("[0-9a-f]{4}", zoom):
            with suppress(RefusalError):
                self._set_off(ZOOM_ABSOLUTE + _nibbles(zoom) + END)

    def user_presets(self) -> dict[str, Position]:
        """VISCA cannot list any. The head is at rest, so this takes a reading for `Feedback` to compare."""
        if not self._feedback.is_live and (pan_tilt := self._inquire(PAN_TILT_INQUIRY)):
            self._feedback.note_reading(pan_tilt)
        return {}

    def _pan_tilt_message(self, speeds: Speeds) -> bytes:
        pan, tilt = (round(speeds[axis] * self.steps[axis]) for axis in (PAN, TILT))
        # The direction codes are 1 for left or up, 2 for right or down, and 3 for stop.
        directions = [1 if step > 0 else 2 if step else 3 for step in (-pan, tilt)]
        return PAN_TILT_COMMAND + bytes([abs(pan) or 1, abs(tilt) or 1, *directions]) + END

    def _zoom_message(self, speed: float) -> bytes:
        step = round(speed * self.steps[ZOOM])
        code = (0x20 if step > 0 else 0x30) + abs(step) - 1 if step else 0  # tele or wide, plus the speed
        return ZOOM_COMMAND + bytes([code]) + END

    def _absolute_message(self, pan_tilt: str) -> bytes:
        # The models with five nibbles of pan take one speed for both axes, followed by a zero.
        speeds = [self.steps[PAN], self.steps[TILT] if len(pan_tilt) == 8 else 0]
        return PAN_TILT_ABSOLUTE + bytes(speeds) + _nibbles(pan_tilt) + END

    def _send_all(self, messages: list[bytes]) -> None:
        """Sends each, even if an earlier one fails, as it may be a stop."""
        if messages:
            try:
                self._send(messages[0])
            finally:
                self._send_all(messages[1:])

    def _send(self, message: bytes) -> None:
        try:
            self._client.request(message)
        except RefusalError:
            if not message.startswith(ZOOM_COMMAND):  # a head may have no zoom, which calibration will find
                raise

    def _confirm(self, messages: list[bytes]) -> None:
        """Send each again, when no late reply can pass for its answer."""
        for message in messages:
            self._client.flush()
            self._send(message)

    def _set_off(self, message: bytes) -> None:
        self._is_going = True
        # A camera that sends no ACK says nothing until it arrives.
        if self._client.request_briefly(message) is None and self._client.sends_acks:
            raise RefusalError(f"{self.address} ignores absolute moves")

    def _inquire(self, inquiry: bytes) -> str | None:
        def ask() -> str:
            reply = self._client.request_briefly(inquiry)
            if reply is None or max(reply[2:-1]) > 0x0F:
                raise RefusalError(f"{self.address} does not tell its position")
            return reply[2:-1].hex()[1::2]

        return self._inquiries[inquiry].attempt(ask)


def _nibbles(digits: str) -> bytes:
    return bytes(int(digit, 16) for digit in digits)
