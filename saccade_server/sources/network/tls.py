"""Whom to trust: the system's authorities, and certificates that the user names.

The FFmpeg in PyAV's wheels checks nothing unless told to, and does not know where the system keeps them.
"""

import re
import socket
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from saccade_server.errors import InputError
from saccade_server.sources.network.address import Address

_HANDSHAKE_S = 3
_PEM = re.compile(r"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)
# For a Python that was built elsewhere, and looks in the wrong place.
_BUNDLES = ("/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem")


class Trust:
    """`extra` is a file of certificates: cameras' own, or an authority's."""

    def __init__(self, extra: Path | None = None) -> None:
        self._extra = read_certificates(extra) if extra else []

    @contextmanager
    def options(self, address: Address) -> Iterator[dict[str, str]]:
        """FFmpeg's options, valid within the block. Also for a plain address, which may lead on to TLS."""
        with tempfile.TemporaryDirectory(prefix="saccade-") as folder:
            bundle = Path(folder, "trusted.pem")
            bundle.write_text(self._all())
            options = {"tls_verify": "1", "ca_file": str(bundle)}
            if name := address.scheme.tls and self._extra and self._name_if_listed(address):
                options["verifyhost"] = name
            yield options

    def objection(self, address: Address) -> str | None:
        """What is wrong with the server's certificate, if that is the trouble."""
        try:
            if not self._name_if_listed(address):
                self._handshake(address, check_name=True)
        except ssl.SSLCertVerificationError as error:
            return error.verify_message.rstrip(".")
        except OSError:
            pass
        return None

    def _all(self) -> str:
        return "\n".join([*self._extra, *_system_certificates()]) + "\n"

    def _name_if_listed(self, address: Address) -> str | None:
        """A camera's own certificate seldom names its address. It need not, if the user gave that one."""
        with suppress(OSError):
            certificate, fields = self._handshake(address, check_name=False)
            if certificate in map(ssl.PEM_cert_to_DER_cert, self._extra):
                names = [
                    name for kind, name in fields.get("subjectAltName", ()) if kind in ("DNS", "IP Address")
                ]
                names += [name for part in fields["subject"] for key, name in part if key == "commonName"]
                return names[0].replace("*", "any") if names else None
        return None

    def _handshake(self, address: Address, check_name: bool) -> tuple[bytes | None, Any]:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = check_name
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        if trusted := self._all().strip():
            context.load_verify_locations(cadata=trusted)
        with (
            socket.create_connection((address.host, address.port), _HANDSHAKE_S) as plain,
            context.wrap_socket(plain, server_hostname=address.host) as secure,
        ):
            return secure.getpeercert(binary_form=True), secure.getpeercert()


def read_certificates(path: Path) -> list[str]:
    """Those in a PEM or DER file, each as PEM."""
    try:
        with path.open("rb") as file:
            data = file.read(1 << 22)
    except OSError as error:
        raise InputError(f"cannot read the certificate {path}: {error.strerror}; check the path") from error
    # Without the zeros, UTF-16 reads as ASCII.
    found = _PEM.findall(data.replace(b"\0", b"").decode("latin-1")) or [ssl.DER_cert_to_PEM_cert(data)]
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata="\n".join(found))
    except (ssl.SSLError, ValueError, TypeError):
        raise InputError(f"{path} holds no certificate; give a PEM or DER file, and not the key") from None
    return found


def _system_certificates() -> tuple[str, ...]:
    paths = ssl.get_default_verify_paths()  # SSL_CERT_FILE and SSL_CERT_DIR, if they are set
    return _certificates_in(paths.cafile, paths.capath)


@cache
def _certificates_in(file: str | None, folder: str | None) -> tuple[str, ...]:
    def within(*paths: Path) -> Iterator[str]:
        for path in paths:
            with suppress(OSError):
                yield from _PEM.findall(path.read_text("latin-1"))

    found = [*within(*[Path(file)] if file else []), *within(*Path(folder).glob("*.[0-9]") if folder else [])]
    if hasattr(ssl, "enum_certificates"):  # Windows
        found += map(ssl.DER_cert_to_PEM_cert, ssl.create_default_context().get_ca_certs(binary_form=True))
    return tuple(dict.fromkeys(found or within(*map(Path, _BUNDLES))))
