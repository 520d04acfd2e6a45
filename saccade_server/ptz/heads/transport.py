"""Posts SOAP envelopes to one camera over HTTP, with a Digest login and a limit on each answer's size."""

import re
import zlib
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from types import SimpleNamespace
from typing import Any, NamedTuple

import aiohttp
from aiohttp.client_middleware_digest_auth import SUPPORTED_ALGORITHMS
from zeep.wsdl.utils import etree_to_string

from saccade_server.ptz.head import HeadError
from saccade_server.ptz.heads.address import HeadAddress
from saccade_server.ptz.heads.loose_xml import Element

MAX_ANSWER_BYTES = 2 * 2**20  # both as sent and when decompressed

_CHALLENGE_PART = re.compile(r'(?:"(?:[^"\\]|\\.)*"|[^,"])+')  # up to a comma that is not in quotes
_SCHEME = re.compile(r"[\w-]+(?:$|\s+[^\s=])")
_ALGORITHM = re.compile(r'\balgorithm\s*=\s*"?([\w-]+)', re.IGNORECASE)


class Answer(NamedTuple):
    status: int
    content: bytes = b""
    wants_basic: bool = False  # the only login that it offers would send the password in the clear


class Transport:
    """Takes the place of zeep's transport. It must be made, used and closed in one event loop."""

    def __init__(self, address: HeadAddress) -> None:
        self._address = address
        self.date_header_offset: timedelta | None = None  # how far the last answer's Date was ahead
        can_digest = address.user and ":" not in address.user
        digest = [_DigestLogin(address.user, address.password)] if can_digest else []
        self._session = aiohttp.ClientSession(
            # Cameras close connections without notice, and a request sent on a closed one is lost.
            connector=aiohttp.TCPConnector(force_close=True),
            middlewares=[*digest, self._inspect],
            headers={"Accept-Encoding": "identity"},
            auto_decompress=False,
        )

    async def post_xml(self, url: str, envelope: Element, headers: dict[str, str]) -> Answer:
        async with self._session.post(url, data=etree_to_string(envelope), headers=headers) as response:
            if response.status == 401:
                schemes = {challenge.split()[0].lower() for challenge in _challenges(response)}
                return Answer(401, wants_basic=schemes == {"basic"})
            content = await _read_within_limit(response)
        if content is None:
            limit = f"{MAX_ANSWER_BYTES // 2**20} MiB"
            raise HeadError(
                f"{self._address} sent an answer of over {limit}; check that this is its ONVIF port"
            )
        return Answer(response.status, content)

    async def close(self) -> None:
        await self._session.close()

    async def _inspect(self, request: aiohttp.ClientRequest, send: Any) -> aiohttp.ClientResponse:
        response: aiohttp.ClientResponse = await send(request)
        if 300 <= response.status < 400:
            response.close()
            raise HeadError(f"{self._address} redirects, which is not followed; give its ONVIF port")
        if response.status == 401:
            response.close()  # only its headers matter, and some cameras serve one connection at a time
        with suppress(KeyError, ValueError, OverflowError):
            date = parsedate_to_datetime(response.headers["Date"])
            self.date_header_offset = date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)
        return response


class _DigestLogin(aiohttp.DigestAuthMiddleware):
    """aiohttp reads only an answer's first challenge, so it is shown the first one that it can meet."""

    def _authenticate(self, response: aiohttp.ClientResponse) -> bool:
        for challenge in _challenges(response):
            algorithm = found[1].upper() if (found := _ALGORITHM.search(challenge)) else "MD5"
            if challenge.lower().startswith("digest ") and algorithm in SUPPORTED_ALGORITHMS:
                headers = {"www-authenticate": challenge}
                shown: Any = SimpleNamespace(status=response.status, url=response.url, headers=headers)
                return super()._authenticate(shown)
        return False


def _challenges(response: aiohttp.ClientResponse) -> list[str]:
    """There may be several WWW-Authenticate headers, and several challenges in each."""
    challenges: list[str] = []
    for header in response.headers.getall("WWW-Authenticate", ()):
        for part in map(str.strip, _CHALLENGE_PART.findall(header)):
            if _SCHEME.match(part):
                challenges.append(part)
            elif challenges:
                challenges[-1] += f", {part}"
    return challenges


async def _read_within_limit(response: aiohttp.ClientResponse) -> bytes | None:
    """None as soon as the answer is too long. Raising here would keep what was read in the traceback."""
    if (response.content_length or 0) > MAX_ANSWER_BYTES:
        return None
    received = bytearray()
    async for chunk in response.content.iter_any():
        received += chunk
        if len(received) > MAX_ANSWER_BYTES:
            return None
    if response.headers.get("Content-Encoding", "").lower() in ("gzip", "deflate"):
        for window_bits in (zlib.MAX_WBITS | 32, -zlib.MAX_WBITS):  # with a gzip or zlib header, or bare
            with suppress(zlib.error):
                content = zlib.decompressobj(window_bits).decompress(received, MAX_ANSWER_BYTES + 1)
                return content if len(content) <= MAX_ANSWER_BYTES else None
    return bytes(received)
