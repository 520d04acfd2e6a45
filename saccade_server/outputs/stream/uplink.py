"""Keeps up the connection to one receiver, and queues packets for it so that nothing else waits."""

import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from saccade_server.outputs.stream.address import ReceiverAddress
from saccade_server.outputs.stream.format import EncodedPacket, StreamFormat
from saccade_server.outputs.stream.sender import CONNECTED, ConnectRequest
from saccade_server.sources.network.address import StreamAddress
from saccade_server.sources.network.tls import TrustStore

FIRST_RETRY_S = 0.5
MAX_RETRY_S = 8.0
STEADY_S = 10.0  # this long without trouble resets the backoff, and ends the report of a slow receiver
MAX_BACKLOG_S = 3.0
FAREWELL_S = 0.5  # for telling the receiver that the stream has ended
_SENDER_ENDED = "the process that sends it has ended"
_TOO_SLOW = "it takes data too slowly, so parts are left out; check the network, or stream a smaller picture"

log = logging.getLogger(__name__)


class Uplink:
    """`name` holds no secret. One thread may `offer` packets, and any may ask for the `problem`."""

    def __init__(self, name: str, address: ReceiverAddress) -> None:
        self.name = name
        self.is_connected = False
        self.is_new = False  # connected, but yet to be offered a key frame
        self.thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._address = address
        self._problem: str | None = "waiting for the first picture"
        self._changed = threading.Condition()  # guards the backlog and the three flags that concern it
        self._backlog: list[EncodedPacket] = []
        self._needs_key_frame = True
        self._overflowed_at = -STEADY_S
        self._stopping = threading.Event()
        self._sender: subprocess.Popen[bytes] | None = None

    def start(self, form: StreamFormat) -> None:
        self._form = form
        self._problem = "connecting"
        self.thread.start()

    def stop(self) -> None:
        """Returns at once. The thread ends by itself unless it waits for the receiver, so `kill` later."""
        self._stopping.set()
        with self._changed:
            self._changed.notify()

    def kill(self) -> None:
        if sender := self._sender:
            sender.kill()

    def problem(self) -> str | None:
        return self._problem or (_TOO_SLOW if self._has_overflowed() else None)

    def offer(self, packets: Sequence[EncodedPacket]) -> None:
        """Never blocks. A backlog that grows too long is dropped, with all up to the next key frame."""
        with self._changed:
            if not self.is_connected:
                return
            if packets and self._backlog and packets[0].t - self._backlog[0].t > MAX_BACKLOG_S:
                if not self._has_overflowed():
                    log.warning("%s: %s", self.name, _TOO_SLOW)
                self._overflowed_at = time.monotonic()
                self._backlog.clear()
                self._needs_key_frame = True
            for packet in packets:
                if packet.is_key_frame:
                    self._needs_key_frame = self.is_new = False
                if not self._needs_key_frame:
                    self._backlog.append(packet)
            self._changed.notify()

    def disconnect(self, problem: str) -> None:
        """End this connection. Another follows after the backoff."""
        with self._changed:
            if self.is_connected:
                self._report(problem)
                self.is_connected = False
                self._changed.notify()

    def _has_overflowed(self) -> bool:
        return time.monotonic() - self._overflowed_at < STEADY_S

    def _run(self) -> None:
        pause_s = FIRST_RETRY_S
        while not self._stopping.is_set():
            try:
                if self._connect():
                    began = time.monotonic()
                    self._send_backlog()
                    self._end_sender()
                    if time.monotonic() - began > STEADY_S:
                        pause_s = FIRST_RETRY_S
            except OSError as error:
                self._report(f"the process that sends it failed: {error.strerror}")
                self._end_sender()
            self._stopping.wait(pause_s)
            pause_s = min(2 * pause_s, MAX_RETRY_S)
        self._end_sender()

    def _connect(self) -> bool:
        self._sender = self._sender or _start_sender()
        with TrustStore().options(StreamAddress(self._address.shown)) as tls_options:
            self._write(ConnectRequest(self._address.url, tls_options, self._form))
            answer = self._answer()
        if answer != CONNECTED:
            self._report(answer)
            if answer == _SENDER_ENDED:
                self._end_sender()
            return False
        with self._changed:
            self._backlog.clear()
            self._overflowed_at = -STEADY_S
            self.is_connected = self.is_new = self._needs_key_frame = True
        self._report(None)
        return True

    def _send_backlog(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._backlog or not self._should_send())
                packets, self._backlog = self._backlog, []
            if not self._should_send():
                return
            try:
                self._write(packets)
            except OSError:  # the sender has ended, and has said why
                self.disconnect(self._answer())

    def _should_send(self) -> bool:
        return self.is_connected and not self._stopping.is_set()

    def _write(self, message: object) -> None:
        assert self._sender
        assert self._sender.stdin
        pickle.dump(message, self._sender.stdin)
        self._sender.stdin.flush()

    def _answer(self) -> str:
        assert self._sender
        assert self._sender.stdout
        return self._sender.stdout.readline().decode().strip() or _SENDER_ENDED

    def _end_sender(self) -> None:
        if sender := self._sender:
            with suppress(subprocess.TimeoutExpired, OSError):
                sender.communicate(timeout=FAREWELL_S)
            sender.kill()
            sender.wait()
            self._sender = None

    def _report(self, problem: str | None) -> None:
        if problem != self._problem and not self._stopping.is_set():
            log.warning("%s: %s", self.name, f"{problem}. Trying again" if problem else "sending")
        self._problem = problem


def _start_sender() -> subprocess.Popen[bytes]:
    """The address goes through the pipe, because other users can read a command line."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "saccade_server.outputs.stream.sender"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
