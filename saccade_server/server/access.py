"""Who may use this server: the rules for hosts, origins and the token."""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Iterable
from urllib.parse import urlsplit

from saccade_server.errors import InputError

_HOST = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9._-]+)(:[0-9]{1,5})?")
_DEFAULT_PORTS = {"http": ":80", "https": ":443"}


class Access:
    """`exposed` says that the server listens beyond loopback, where it must have a token."""

    def __init__(
        self,
        token: str | None = None,
        hosts: Iterable[str] = (),
        origins: Iterable[str] = (),
        exposed: bool = False,
    ) -> None:
        if token is not None and not re.fullmatch(r"[!-~]{1,512}", token):
            raise InputError("a token must be 1 to 512 ASCII characters with no spaces")
        if exposed and token is None:
            raise InputError("a server that listens beyond loopback needs a token; give --token")
        self.has_token = token is not None
        self._digest = _digest(token or "")
        self._hosts = {_checked_host(host) for host in hosts}
        self.origins = sorted({_checked_origin(origin) for origin in origins})
        # A networked machine has many names, and DNS rebinding gains nothing without the token.
        self._any_host = "*" in self._hosts or (exposed and not self._hosts)

    def allows_host(self, header: str) -> bool:
        name = host_name(header)
        return name is not None and (self._any_host or name in self._hosts or _is_loopback(name))

    def allows_origin(self, origin: str, host: str) -> bool:
        origin = origin.lower()
        scheme, _, authority = origin.partition("://")
        own = scheme in _DEFAULT_PORTS and authority == host.lower().removesuffix(_DEFAULT_PORTS[scheme])
        return own or origin in self.origins or "*" in self.origins

    def allows_embedding(self, referer: str) -> bool:
        """Whether this page may show the pictures. A page can hide its Referer, but not forge it."""
        origin = re.match(r"[^/]+://[^/]+", referer.lower())
        return "*" in self.origins or (origin is not None and origin[0] in self.origins)

    def allows_token(self, offered: Iterable[str]) -> bool:
        # Comparing digests keeps the timing from revealing the token's length.
        return not self.has_token or any(hmac.compare_digest(_digest(one), self._digest) for one in offered)


def host_name(header: str) -> str | None:
    """The name in a Host header, without its port or brackets."""
    match = _HOST.fullmatch(header.lower())
    return match[1].strip("[]").removesuffix(".") if match else None


def _is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return name == "localhost"


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def _checked_host(host: str) -> str:
    name = "*" if host == "*" else host_name(host) or host_name(f"[{host}]")
    if name is None:
        raise InputError(f"--allow-host needs a host name, as in cam.example.org; got {host!r}")
    return name


def _checked_origin(origin: str) -> str:
    if origin in ("*", "null"):
        return origin
    try:
        parts = urlsplit(origin.lower())
    except ValueError:
        parts = urlsplit("")
    if not parts.scheme or not host_name(parts.netloc):
        example = "http://localhost:5173"
        raise InputError(f"--allow-origin needs a scheme and host, as in {example}; got {origin!r}")
    return f"{parts.scheme}://{parts.netloc.removesuffix(_DEFAULT_PORTS.get(parts.scheme, ''))}"
