"""Checks where a stream is to go. All of an address but its scheme, host and port counts as secret."""

import re
from urllib.parse import urlsplit

from saccade_server.errors import InputError
from saccade_server.files.redact import hide_end

_EXAMPLES = {
    "rtmp": "rtmp://HOST/APP/KEY",
    "rtmps": "rtmps://HOST/APP/KEY",
    "rtsp": "rtsp://HOST:8554/PATH",
    "udp": "udp://HOST:PORT",
}
_MAX_BYTES = 1000  # FFmpeg would cut a longer path short


class ReceiverAddress:
    """Use `shown` in messages, because `url` may hold a stream key."""

    def __init__(self, url: str) -> None:
        scheme, separator, rest = url.strip().partition("://")
        self.scheme = scheme.lower()
        if not separator or self.scheme not in _EXAMPLES:
            raise InputError(f"--stream-to needs an address like one of {', '.join(_EXAMPLES.values())}")
        self.url = f"{self.scheme}://{rest}"
        if mistake := self._mistake():
            raise InputError(f"the address of --stream-to {mistake}; write it as {_EXAMPLES[self.scheme]}")
        parts = urlsplit(self.url)
        place = parts.netloc.rpartition("@")[2]
        self.shown = f"{self.scheme}://{place}"
        if len(secret := rest.removeprefix(parts.netloc)) > 1:
            hide_end(place + secret[0], secret[1:])  # for a source that reads the stream back

    def _mistake(self) -> str | None:
        """It quotes nothing, as in a malformed address even the host may be a password."""
        if not self.url.isprintable() or " " in self.url:
            return "holds a space or an invisible character"
        if len(self.url.encode()) > _MAX_BYTES:
            return f"is longer than {_MAX_BYTES} bytes"
        try:
            parts = urlsplit(self.url)
            port = parts.port
            host = (parts.hostname or "").encode("idna")
        except ValueError:
            return "has a bad host or port (in a password, write / ? # as %2F %3F %23)"
        if "@" in parts.path + parts.fragment or re.match(r"[^=]*@", parts.query):
            return "has @ after its host (in a password, write / ? # as %2F %3F %23)"
        if not host:
            return "has no host"
        if port == 0 or (port is None and self.scheme == "udp"):
            return "has no port"
        if self.scheme.startswith("rtmp") and not parts.path.strip("/"):
            return "has no path"
        if self.scheme == "rtmps" and "@" in parts.netloc:
            # To log in, FFmpeg connects a second time, and by then it has used up its TLS options.
            return "has a login, which would be sent without a check of the certificate"
        return None
