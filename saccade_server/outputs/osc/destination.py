"""One HOST:PORT that gets datagrams, whether or not anything listens there."""

import errno
import ipaddress
import logging
import re
import socket
import threading
from contextlib import suppress
from typing import Any

from saccade_server.errors import InputError
from saccade_server.files.redact import redact

LOOKUP_INTERVAL_S = 60.0  # DHCP may give a name another address
LOOKUP_RETRY_S = 5.0
_ADDRESS = re.compile(r"(?:\[(?P<v6>[^\]\s]+)\]|(?P<host>[\w-]+(?:\.[\w-]+)*\.?)):(?P<port>[0-9]{1,5})")
# How systems report an absent receiver, or the queue that fills while they look for it.
_ABSENT = {errno.ECONNREFUSED, errno.EHOSTDOWN, errno.EHOSTUNREACH, errno.EWOULDBLOCK, errno.ENOBUFS}

log = logging.getLogger(__name__)


class Destination:
    """`send` never waits and never raises. `problem` is what keeps datagrams from leaving this machine."""

    def __init__(self, text: str) -> None:
        self.problem: str | None = None
        self._text = text.strip()
        self._host, self._port = parse_destination(self._text)
        self._found: tuple[socket.AddressFamily, Any] | None = None  # the family and the socket address
        self._sockets: dict[socket.AddressFamily, socket.socket] = {}
        self._closed = threading.Event()

    def open(self) -> None:
        """A name is looked up on a thread, since that can take seconds, and fails while its host is off."""
        if _is_numeric(self._host):
            self._look_up()
        else:
            threading.Thread(target=self._keep_looking_up, name="osc lookup", daemon=True).start()

    def send(self, datagram: bytes) -> None:
        if not self._found:
            return
        family, address = self._found
        try:
            self._socket(family).sendto(datagram, address)
        except OSError as error:
            if error.errno not in _ABSENT:
                self._set_problem(f"cannot send to {self._text}: {error.strerror}; check the network")
        else:
            self._set_problem(None)

    def close(self) -> None:
        self._closed.set()
        for each in self._sockets.values():
            each.close()

    def _socket(self, family: socket.AddressFamily) -> socket.socket:
        """It is not connected, or an absent receiver's ICMP reply would fail the next send."""
        if family not in self._sockets:
            opened = self._sockets[family] = socket.socket(family, socket.SOCK_DGRAM)
            opened.setblocking(False)
            if family == socket.AF_INET:
                opened.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        return self._sockets[family]

    def _keep_looking_up(self) -> None:
        pause_s = 0.0
        while not self._closed.wait(pause_s):
            pause_s = LOOKUP_INTERVAL_S if self._look_up() else LOOKUP_RETRY_S

    def _look_up(self) -> bool:
        """After a failure, the last address stays in use."""
        try:
            found = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_DGRAM)
        except OSError:
            if not self._found:
                self._set_problem(f"cannot find {self._host}; check the name, or give its IP address")
            return False
        # `localhost` often has ::1 first, and most OSC programs listen on IPv4 alone.
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        if not self._found:
            self._set_problem(None)
        self._found = family, address
        return True

    def _set_problem(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            log.warning("--osc: %s", problem)
        self.problem = problem


def parse_destination(text: str) -> tuple[str, int]:
    if (found := _ADDRESS.fullmatch(text)) and 0 < int(found["port"]) < 65536:
        host = found["v6"] or found["host"]
        with suppress(ValueError):
            if found["v6"]:
                ipaddress.IPv6Address(host)
            elif host.rstrip(".").rpartition(".")[2].isdecimal():  # no name ends in a number
                ipaddress.IPv4Address(host)
            else:
                host.encode("idna")
            return host, int(found["port"])
    shown = redact(text)[:100]
    raise InputError(f"--osc needs a receiver's HOST:PORT, as in 127.0.0.1:9000 or [::1]:9000; got {shown!r}")


def _is_numeric(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
