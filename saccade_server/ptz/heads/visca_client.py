"""Sends VISCA messages to one camera, and picks out the reply that answers each."""

import errno
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from saccade_server.ptz.head import HeadError, RefusalError
from saccade_server.ptz.heads.address import HeadAddress
from saccade_server.ptz.heads.visca_links import DatagramLink, Link, SonyLink, StreamLink

POWER_INQUIRY = b"\x81\x09\x04\x00\xff"
ZOOM_INQUIRY = b"\x81\x09\x04\x47\xff"
PAN_TILT_INQUIRY = b"\x81\x09\x06\x12\xff"
# The bytes of data in each inquiry's reply. Pan and tilt have 4 + 4, 5 + 4 or 5 + 5 nibbles, by model.
REPLY_SIZES = {POWER_INQUIRY: (1, 2, 3), ZOOM_INQUIRY: (4,), PAN_TILT_INQUIRY: (8, 9, 10)}
CANCELS = (b"\x81\x21\xff", b"\x81\x22\xff")  # a camera runs up to two commands, in sockets 1 and 2
STANDBY_REPLY = b"\x50\x03"
ACK = 4  # these three are the upper half of a reply's second byte
COMPLETION = 5
ERROR = 6
BUFFER_FULL = 0x03
CANCELLED = 0x04
NO_SOCKET = 0x05
REASONS = {0x02: "it does not know the command", BUFFER_FULL: "it is busy", 0x41: "it cannot do that now"}
BUSY_TRIES = 4
BUSY_WAIT_S = 0.04
BRIEF_WAIT_S = 0.5  # in all, for the answer to a message that a camera may ignore


class SilenceError(HeadError):
    """A head does not answer."""


class ViscaClient:
    _link: Link

    def __init__(self, address: HeadAddress) -> None:
        self._address = address
        self.sends_acks = False  # some cameras report only completion
        self._tells_power = False
        self._expects_strays = False  # replies may still come to messages that are no longer waited for

    @property
    def may_be_misled(self) -> bool:
        """Whether an answer since the last `flush` may have been a late reply to an earlier message."""
        return self._expects_strays and self._link.may_mislead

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
            except OSError as cause:
                raise self._explain_port(cause) or error from None
            self._link.close()
            self._link = other
            self.check()

    def close(self) -> None:
        if hasattr(self, "_link"):
            self._link.close()

    def check(self) -> None:
        try:
            reply = self.request(POWER_INQUIRY)
        except RefusalError:  # a refusal still shows that the camera is there
            return
        self._tells_power = True
        if reply[1:3] == STANDBY_REPLY:
            raise RefusalError(f"{self._address} is on standby; switch it on")

    def flush(self) -> None:
        """Wait out late replies. A camera answers in order, so none follows its answer to an inquiry."""
        with self._translating_errors():
            self._send_until_answered(POWER_INQUIRY, self._link.timeouts_s, skips_errors=self._tells_power)
        self._expects_strays = False

    def cancel(self) -> None:
        """End the running commands, without waiting, as not every camera answers. `flush` must follow."""
        with self._translating_errors():
            for message in CANCELS:
                self._link.send(message)

    def request(self, message: bytes) -> bytes:
        return self._request(message, self._link.timeouts_s)

    def request_briefly(self, message: bytes) -> bytes | None:
        """None if a camera that is still there has ignored the message."""
        attempts = len(self._link.timeouts_s)
        with suppress(SilenceError):
            return self._request(message, (BRIEF_WAIT_S / attempts,) * attempts)
        self.flush()
        return None

    def _request(self, message: bytes, timeouts_s: tuple[float, ...]) -> bytes:
        for _ in range(BUSY_TRIES):
            with self._translating_errors():
                reply = self._send_until_answered(message, timeouts_s)
            if reply[1] >> 4 != ERROR:
                return reply
            if reply[2] != BUFFER_FULL:
                break
            time.sleep(BUSY_WAIT_S)
        raise RefusalError(f"{self._address} refused: {REASONS.get(reply[2], f'error {reply[2]:#04x}')}")

    def _send_until_answered(
        self, message: bytes, timeouts_s: tuple[float, ...], skips_errors: bool = False
    ) -> bytes:
        for _ in self._link.replies(0):  # discard the completions of earlier commands
            pass
        send = self._link.send
        for timeout_s in timeouts_s:
            send(message)
            for reply in self._link.replies(timeout_s):
                if self._is_answer(reply, message, skips_errors):
                    return reply
            self._expects_strays = True
            send = self._link.resend
        raise TimeoutError

    def _is_answer(self, reply: bytes, message: bytes, skips_errors: bool) -> bool:
        if len(reply) < 3 or reply[0] & 0x8F != 0x80:
            return False
        kind = reply[1] >> 4
        size = len(reply) - 3
        self.sends_acks |= kind == ACK
        if kind == ERROR:  # a cancellation is about the move that this message replaces
            return not skips_errors and reply[2] not in (CANCELLED, NO_SOCKET)
        if message in REPLY_SIZES:
            return kind == COMPLETION and size in REPLY_SIZES[message]
        return kind == ACK if self.sends_acks else kind == COMPLETION and size == 0

    def _explain_port(self, cause: OSError) -> HeadError | None:
        if cause.errno != errno.EADDRINUSE:
            return None
        return HeadError(
            f"{self._address} may be answering to UDP port {self._address.port} of this machine, which is "
            "taken; close the other VISCA controller, or check the port and the kind of VISCA"
        )

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        address = self._address
        try:
            yield
        except TimeoutError:
            raise SilenceError(f"{address} does not answer; check the port and the kind of VISCA") from None
        except OSError as error:
            raise HeadError(f"cannot reach {address}: {error.strerror or error}") from None
