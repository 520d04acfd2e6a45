"""Validates a URL, and lists the protocols and formats that FFmpeg may use for each scheme."""

from typing import NamedTuple
from urllib.parse import urlsplit

from saccade_server.errors import SourceError
from saccade_server.files.redact import redact


class Scheme(NamedTuple):
    port: int | None  # the default
    protocols: str  # never `file`: a playlist or a redirect must not reach this machine's disk
    formats: tuple[str, ...] = ()  # allowed in addition to the reader's `FORMATS`
    tls: bool = False


_HTTP_PROTOCOLS = "http,https,httpproxy,tcp,tls"
SCHEMES = {
    "rtsp": Scheme(554, "tcp,tls,udp,rtp,srtp", ("rtsp",)),
    "rtsps": Scheme(322, "tcp,tls,udp,rtp,srtp", ("rtsp",), tls=True),
    "http": Scheme(80, _HTTP_PROTOCOLS, ("image2",)),
    "https": Scheme(443, _HTTP_PROTOCOLS, ("image2",), tls=True),
    "rtmp": Scheme(1935, "rtmp,tcp"),
    "rtmps": Scheme(443, "rtmps,tcp,tls", tls=True),
    "srt": Scheme(None, "srt"),
    "udp": Scheme(None, "udp"),
    "tcp": Scheme(None, "tcp"),
}


class StreamAddress:
    """A validated URL. Use `shown` in messages, because `url` may hold a password."""

    def __init__(self, url: str) -> None:
        name, _, rest = url.partition("://")
        self.kind = name.lower()
        self.url = f"{self.kind}://{rest}"
        self.shown = redact(self.url)
        if self.kind not in SCHEMES:
            raise SourceError(
                f"cannot read {self.shown}; use an address that starts with one of: {', '.join(SCHEMES)}"
            )
        self.scheme = SCHEMES[self.kind]
        self.is_web = self.kind.startswith("http")
        try:
            parts = urlsplit(self.url)
            self.host = parts.hostname or ""
            self.port = parts.port or self.scheme.port or 0
            self.url.encode()  # raises if the command line held invalid UTF-8
            may_listen = self.kind in ("udp", "srt")
            if not (self.host.encode("idna") or may_listen) or not self.port or "@" in parts.fragment:
                raise ValueError
        except ValueError:
            raise SourceError(
                f"{self.shown} is not a valid address; check its host and port, "
                "and in a password write / ? # as %2F %3F %23"
            ) from None
