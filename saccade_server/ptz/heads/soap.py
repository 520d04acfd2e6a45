"""ONVIF's requests, written and signed by its library, and sent to one host and port only.

Answers are read by their elements' names, as many cameras' would not pass the schema.
"""

import asyncio
import contextlib
import os
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import aiohttp
import onvif
from onvif.definition import SERVICES

from saccade_server.ptz.head import HeadError, LoginError, RefusalError
from saccade_server.ptz.heads.address import HeadAddress

TIMEOUT_S = 3.0
WSDL = Path(onvif.__file__).parent / "wsdl"
LOGIN_FAULTS = ("notauthorized", "not authorized", "unauthorized", "failedauthentication", "invalidsecurity")
MAX_REASON_CHARS = 160


class SoapClient:
    """Its calls block. `paths` holds each service's; `clock_offset` is how far the camera's is ahead."""

    def __init__(self, address: HeadAddress) -> None:
        self._address = address
        self.paths = {"devicemgmt": address.path or "/onvif/device_service"}
        self.clock_offset = timedelta()
        self.date_header_offset: timedelta | None = None  # as the last answer's Date header had it
        self._loop = asyncio.new_event_loop()
        self._services: dict[str, Any] = {}
        self._session: aiohttp.ClientSession | None = None

    def call(self, service: str, operation: str, *, signed: bool = True, **arguments: Any) -> Element:
        address = self._address
        try:
            answer = self._loop.run_until_complete(self._send(service, operation, signed, arguments))
        except TimeoutError:
            raise HeadError(f"{address} did not answer within {TIMEOUT_S:g} s") from None
        except aiohttp.ClientConnectorError as error:
            cause = os.strerror(error.errno) if (error.errno or 0) > 0 and error.errno else error.strerror
            raise HeadError(f"cannot reach {address}: {cause or 'no connection'}") from None
        except aiohttp.ClientError as error:
            raise HeadError(f"{address} broke off, or does not speak HTTP ({type(error).__name__})") from None
        return self._read(operation, answer.status_code, answer.content)

    def close(self) -> None:
        for each in (*self._services.values(), self._session):
            if each:
                self._loop.run_until_complete(each.close())
        self._loop.close()

    async def _send(self, name: str, operation: str, signed: bool, arguments: dict[str, Any]) -> Any:
        service = self._services.get(name) or await self._start(name)
        service.zeep_client.wsse.dt_diff = self.clock_offset
        proxy = service.ws_client if signed and self._address.user else service.ws_client_authless
        # The settings are shared by every client, but an override holds for this thread alone.
        with service.zeep_client.settings(raw_response=True):
            async with asyncio.timeout(TIMEOUT_S):
                return await proxy[operation](**arguments)

    async def _start(self, name: str) -> Any:
        address, known = self._address, SERVICES[name]
        if not self._session:
            digest = [aiohttp.DigestAuthMiddleware(address.user, address.password)] if address.user else []
            self._session = aiohttp.ClientSession(middlewares=[*digest, self._inspect])
        url, binding = f"http://{address.authority}{self.paths[name]}", f"{{{known['ns']}}}{known['binding']}"
        service = self._services[name] = onvif.ONVIFService(
            url,
            address.user,
            address.password,
            str(WSDL / known["wsdl"]),
            no_cache=True,
            binding_name=binding,
        )
        service.transport.session = self._session
        await service.setup()
        for client in (service.zeep_client, service.zeep_client_authless):
            client.plugins = []  # some cameras refuse a Stop that has the optional WS-Addressing header
        return service

    async def _inspect(self, request: aiohttp.ClientRequest, send: Any) -> aiohttp.ClientResponse:
        answer: aiohttp.ClientResponse = await send(request)
        if 300 <= answer.status < 400:
            answer.close()
            raise HeadError(
                f"{self._address} redirects elsewhere, which is not followed; give its ONVIF port"
            )
        with contextlib.suppress(KeyError, ValueError, OverflowError):
            dated = parsedate_to_datetime(answer.headers["Date"])
            self.date_header_offset = dated.replace(tzinfo=dated.tzinfo or UTC) - datetime.now(UTC)
        return answer

    def _read(self, operation: str, status: int, content: bytes) -> Element:
        address = self._address
        try:
            root = ElementTree.fromstring(content.strip())
        except (ElementTree.ParseError, LookupError, ValueError):
            root = Element("unreadable")
        fault = root.find(".//{*}Fault")
        words = "" if fault is None else " ".join(" ".join(fault.itertext()).split())
        if status in (401, 403) or any(sign in words.lower() for sign in LOGIN_FAULTS):
            if not address.user:
                raise LoginError(f"{address} wants a login; write onvif://USER:PASSWORD@{address.authority}")
            raise LoginError(
                f"{address} refuses the user name or password; check them, and the camera's clock"
            )
        if fault is not None or status >= 400:
            reason = words.replace(address.password, "***") if address.password else words
            raise RefusalError(
                f"{address} refused {operation}: {reason[:MAX_REASON_CHARS] or f'HTTP {status}'}"
            )
        return root
