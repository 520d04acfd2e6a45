"""Opens the port and checks the TLS files, before the slow imports, so that a mistake shows at once."""

import contextlib
import errno
import ipaddress
import os
import socket
import ssl
from pathlib import Path

from saccade_server.errors import InputError

# The OS would otherwise buffer megabytes for a slow client, who would fall minutes behind unnoticed.
_MAX_UNSENT_BYTES = 16 << 10


class Listener:
    def __init__(self, host: str, port: int, certificate: Path | None, key: Path | None) -> None:
        if key and not certificate:
            raise InputError("--tls-key needs its certificate: add --tls-cert FILE")
        if certificate:
            _check_tls(certificate, key)
        self.certificate = certificate
        self.key = key
        self.socket = _listen(host.strip("[]"), port)
        bound, port = self.socket.getsockname()[:2]
        address = ipaddress.ip_address(bound)
        self.exposed = not address.is_loopback
        if address.is_unspecified:
            address = ipaddress.ip_address("::1" if address.version == 6 else "127.0.0.1")
        scheme = "https" if certificate else "http"
        name = f"[{address}]" if address.version == 6 else address
        self.url = f"{scheme}://{name}:{port}"  # works on this machine


def _listen(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
    except (OSError, UnicodeError):
        raise InputError(f"there is no host {host!r}; give --host an address of this machine") from None
    family, kind, protocol, _, address = min(found, key=lambda info: info[0] != socket.AF_INET)
    try:
        # asyncio sets TCP_NODELAY only on sockets that were created with an explicit protocol.
        listening = socket.socket(family, kind, protocol)
        with contextlib.ExitStack() as on_failure:
            on_failure.enter_context(listening)
            if os.name == "posix":  # on Windows this would let two servers share a port
                listening.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            with contextlib.suppress(AttributeError, OSError):
                listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _MAX_UNSENT_BYTES)
            listening.bind(address)
            listening.listen(1024)
            on_failure.pop_all()
    except OSError as error:
        message = f"cannot listen on {host} port {port}: {error.strerror}; choose another --host or --port"
        if error.errno == errno.EADDRINUSE:
            message = f"port {port} is in use; stop what uses it, or choose another with --port"
        raise InputError(message) from None
    return listening


def _check_tls(certificate: Path, key: Path | None) -> None:
    files = " and ".join(str(path) for path in (certificate, key) if path)
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        advice = "give a PEM certificate and its own key, with no passphrase"
        raise InputError(f"cannot use {files} for TLS; {advice}") from None
    except OSError as error:
        raise InputError(f"cannot read {files}: {error.strerror}; check the paths") from None
