"""Downloads an HLS playlist and its segments for FFmpeg, which would verify only the first certificate."""

import base64
import io
import re
import urllib.request
from functools import cache
from http.client import HTTPException, HTTPResponse, HTTPSConnection
from typing import Any
from urllib.parse import quote, unquote, urljoin, urlsplit

import av

from saccade_server.sources.network.address import StreamAddress
from saccade_server.sources.network.tls import TrustStore

_MAX_BUFFERED_BYTES = 1 << 27  # for a file that must be held in memory: a playlist or an encrypted segment
_LINK = re.compile(r'^[^#\s].*?(?=\s*$)|(?<=URI=")[^"]*', re.MULTILINE)


class HttpOpener:
    """A `PlaylistOpener` for HTTP and HTTPS. `open` is passed to PyAV as `io_open`."""

    def __init__(self, address: StreamAddress, trust: TrustStore, timeout_s: float) -> None:
        self.faults: list[Exception] = []
        self._timeout_s = timeout_s
        self._passwords = urllib.request.HTTPPasswordMgrWithPriorAuth()
        self._opener = urllib.request.OpenerDirector()  # build_opener() would also allow file: URLs
        for handler in (
            urllib.request.ProxyHandler(),
            urllib.request.HTTPHandler(),
            _HttpsHandler(address, trust),
            urllib.request.DataHandler(),
            urllib.request.UnknownHandler(),
            urllib.request.HTTPRedirectHandler(),
            urllib.request.HTTPCookieProcessor(),
            urllib.request.HTTPDigestAuthHandler(self._passwords),
            urllib.request.HTTPBasicAuthHandler(self._passwords),
            urllib.request.HTTPDefaultErrorHandler(),
            urllib.request.HTTPErrorProcessor(),
        ):
            self._opener.add_handler(handler)

    def open(self, url: str, flags: int, options: dict[str, str]) -> Any:
        try:
            response = self._get(re.sub("^crypto[+:]", "", url), options)
            if url.startswith("crypto"):
                with response:
                    return io.BytesIO(_decrypted(response.read(_MAX_BUFFERED_BYTES), options))
            return _Download(response, self.faults)
        except (OSError, ValueError, HTTPException, av.FFmpegError) as error:
            self.faults.append(error)
            return io.BytesIO()

    def _get(self, url: str, options: dict[str, str]) -> Any:
        parts = urlsplit(url)
        if parts.username is not None:
            host = parts.netloc.rpartition("@")[2]
            login = unquote(parts.username), unquote(parts.password or "")
            self._passwords.add_password(None, f"{parts.scheme}://{host}/", *login)
            url = parts._replace(netloc=host).geturl()
        request = urllib.request.Request(quote(url, "%/:=&?~#+!$,;'@()*[]"))
        request.add_header("User-Agent", "saccade-server")
        if "end_offset" in options:
            request.add_header("Range", f"bytes={options.get('offset', 0)}-{int(options['end_offset']) - 1}")
        return self._opener.open(request, timeout=self._timeout_s)


class _HttpsHandler(urllib.request.AbstractHTTPHandler):
    https_request = urllib.request.AbstractHTTPHandler.do_request_

    def __init__(self, address: StreamAddress, trust: TrustStore) -> None:
        super().__init__()
        self._address = address
        self._context_for = cache(trust.context)  # each SSL context takes a megabyte

    def https_open(self, request: urllib.request.Request) -> HTTPResponse:
        parts = urlsplit(request.full_url)
        same_server = (parts.hostname, parts.port or 443) == (self._address.host, self._address.port)
        context = self._context_for(self._address if same_server else None)
        return self.do_open(HTTPSConnection, request, context=context)


class _Download:
    """A streamed response. A playlist's links are made absolute, because FFmpeg does not see redirects."""

    def __init__(self, response: Any, faults: list[Exception]) -> None:
        self._response = response
        self._faults = faults
        self.close = response.close
        head = response.read(7)
        if head == b"#EXTM3U":
            text = (head + response.read(_MAX_BUFFERED_BYTES)).decode(errors="replace")
            head = _LINK.sub(lambda link: urljoin(response.url, link[0]), text).encode()
        self._head = io.BytesIO(head)

    def read(self, size: int) -> bytes:
        try:
            data = self._head.read(size) or self._response.read1(size)
            if not data and getattr(self._response, "length", None):
                raise ConnectionResetError(0, "the download broke off")
        except (OSError, HTTPException) as error:
            self._faults.append(error)
            return b""
        return data


def _decrypted(data: bytes, options: dict[str, str]) -> bytes:
    url = f"crypto:data:application/octet-stream;base64,{base64.b64encode(data).decode()}"
    secrets = {"key": options["key"], "iv": options["iv"], "protocol_whitelist": "crypto,data"}
    with av.open(url, format="data", container_options=secrets) as plain:
        return b"".join(map(bytes, plain.demux()))
