"""TLS verification against the system's authorities and any certificates that the user gives.

The FFmpeg in PyAV's wheels verifies nothing by default, and cannot find the system's certificates.
"""

import os
import re
import socket
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from saccade_server.errors import InputError
from saccade_server.sources.network.address import StreamAddress

_HANDSHAKE_S = 3
_NAME_KINDS = ("DNS", "IP Address")
_PEM = re.compile(r"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)
# Fallbacks for a Python that was built on another system, whose default path does not exist here.
_BUNDLES = ("/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem")


class _PinnedCertificate(NamedTuple):
    certificate: str
    name: str | None


class TrustStore:
    """`extra` is a file of further certificates to trust: cameras' self-signed ones, or a private CA's."""

    def __init__(self, extra: Path | None = None) -> None:
        self._extra = read_certificates(extra) if extra else []

    @contextmanager
    def options(self, address: StreamAddress) -> Iterator[dict[str, str]]:
        """FFmpeg's TLS options, valid within the block. A plain URL needs them too, as it may redirect."""
        options = {"tls_verify": "1"}
        system = _system_bundle()
        if not address.scheme.tls or (system and not self._extra and "SSL_CERT_DIR" not in os.environ):
            yield options | ({"ca_file": system} if system else {})
            return
        pinned = self._pinned(address)
        if pinned and pinned.name:
            options["verifyhost"] = pinned.name
        with tempfile.TemporaryDirectory(prefix="saccade-") as folder:
            bundle = Path(folder, "trusted.pem")
            bundle.write_text(pinned.certificate if pinned else self._all_certificates())
            yield options | {"ca_file": str(bundle)}

    def context(self, address: StreamAddress | None = None) -> ssl.SSLContext:
        """The equivalent context for Python's connections to `address`, or to any other server if None."""
        if address and (pinned := self._pinned(address)):
            return _context(pinned.certificate, check_name=False)
        return _context(self._all_certificates(), check_name=True)

    def verification_error(self, address: StreamAddress) -> str | None:
        """Why the server's certificate fails verification. FFmpeg does not say, so this connects again."""
        try:
            _handshake(address, self.context(address))
        except ssl.SSLCertVerificationError as error:
            return error.verify_message
        except OSError:
            pass
        return None

    def _all_certificates(self) -> str:
        return "\n".join([*self._extra, *_system_certificates()]) + "\n"

    def _pinned(self, address: StreamAddress) -> _PinnedCertificate | None:
        """The server's certificate, if the user gave it. Its name need not match: a camera's seldom does."""
        if not (self._extra and address.scheme.tls):
            return None
        with suppress(OSError):
            presented, fields = _handshake(address, _context("\n".join(self._extra), check_name=False))
            if presented in map(ssl.PEM_cert_to_DER_cert, self._extra):
                names = [name for kind, name in fields.get("subjectAltName", ()) if kind in _NAME_KINDS]
                names += [name for part in fields["subject"] for key, name in part if key == "commonName"]
                name = names[0].replace("*", "any") if names else None
                return _PinnedCertificate(ssl.DER_cert_to_PEM_cert(presented), name)
        return None


def _context(trusted: str, check_name: bool) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = check_name
    if not check_name:  # the user vouches for this camera, whose key and ciphers may be old
        context.set_ciphers("DEFAULT:@SECLEVEL=1")
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if trusted.strip():
        context.load_verify_locations(cadata=trusted)
    return context


def _handshake(address: StreamAddress, context: ssl.SSLContext) -> tuple[Any, Any]:
    """The server's certificate, as DER and as fields."""
    with (
        socket.create_connection((address.host, address.port), _HANDSHAKE_S) as plain,
        context.wrap_socket(plain, server_hostname=address.host) as secure,
    ):
        return secure.getpeercert(binary_form=True), secure.getpeercert()


def read_certificates(path: Path) -> list[str]:
    """The certificates in a PEM or DER file, each as PEM."""
    try:
        with path.open("rb") as file:
            data = file.read(1 << 22)
    except OSError as error:
        raise InputError(f"cannot read the certificate {path}: {error.strerror}; check the path") from error
    # Removing zero bytes lets a UTF-16 file be read as ASCII.
    found = _PEM.findall(data.replace(b"\0", b"").decode("latin-1")) or [ssl.DER_cert_to_PEM_cert(data)]
    try:
        _context("\n".join(found), check_name=True)
    except (ssl.SSLError, ValueError, TypeError):
        raise InputError(f"{path} holds no certificate; give a PEM or DER file, and not the key") from None
    return found


def _system_bundle() -> str | None:
    """The path of the system's CA bundle. SSL_CERT_FILE overrides it."""
    return ssl.get_default_verify_paths().cafile or next(filter(os.path.isfile, _BUNDLES), None)


def _system_certificates() -> list[str]:
    bundle = _system_bundle()
    folder = ssl.get_default_verify_paths().capath
    found = []
    for path in [*([Path(bundle)] if bundle else []), *(Path(folder).glob("*.[0-9]") if folder else [])]:
        with suppress(OSError):
            found += _PEM.findall(path.read_text("latin-1"))
    if hasattr(ssl, "enum_certificates"):  # Windows
        found += map(ssl.DER_cert_to_PEM_cert, ssl.create_default_context().get_ca_certs(binary_form=True))
    return list(dict.fromkeys(found))
