"""A blocking SOAP client for one ONVIF camera, which contacts no host or port but the one given.

onvif-zeep-async builds and signs the requests; this file uses its undocumented attributes. Replies are
returned as raw XML, as those of many cameras would fail the library's schema.
"""

import asyncio
import os
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import aiohttp
import onvif

from saccade_server.ptz.head import HeadError, LoginError, RefusalError
from saccade_server.ptz.heads.address import HeadAddress

TIMEOUT_S = 3.0
WSDL_FOLDER = Path(onvif.__file__).parent / "wsdl"
LOGIN_FAULTS = ("notauthorized", "not authorized", "unauthorized", "failedauthentication", "invalidsecurity")
MAX_REASON_CHARS = 160


class SoapClient:
    def __init__(self, address: HeadAddress) -> None:
        self._address = address
        self.paths = {"devicemgmt": address.path or "/onvif/device_service"}  # by service
        self.clock_offset = timedelta()  # how far the camera's clock is ahead; requests are signed with it
        self.date_header_offset: timedelta | None = None  # the same, by the last reply's Date header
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
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise HeadError(f"cannot reach {address}: {cause or 'no connection'}") from None
        except aiohttp.ClientError as error:
            raise HeadError(f"{address} broke off, or does not speak HTTP ({type(error).__name__})") from None
        return self._parse(operation, answer.status_code, answer.content)

    def close(self) -> None:
        for each in filter(None, (*self._services.values(), self._session)):
            self._loop.run_until_complete(each.close())
        self._loop.close()

    async def _send(self, name: str, operation: str, signed: bool, arguments: dict[str, Any]) -> Any:
        service = self._services.get(name) or await self._open_service(name)
        service.zeep_client.wsse.dt_diff = self.clock_offset
        proxy = service.ws_client if signed and self._address.user else service.ws_client_authless
        # Every zeep client shares one settings object, but an override holds for this thread alone.
        with service.zeep_client.settings(raw_response=True):
            async with asyncio.timeout(TIMEOUT_S):
                return await proxy[operation](**arguments)

    async def _open_service(self, name: str) -> Any:
        login = self._address.user, self._address.password
        if not self._session:
            digest = [aiohttp.DigestAuthMiddleware(*login)] if self._address.user else []
            self._session = aiohttp.ClientSession(middlewares=[*digest, self._inspect_reply])
        url = f"http://{self._address.authority}{self.paths[name]}"
        wsdl = str(WSDL_FOLDER / onvif.SERVICES[name]["wsdl"])
        binding = "{{{ns}}}{binding}".format_map(onvif.SERVICES[name])
        service = onvif.ONVIFService(url, *login, wsdl, no_cache=True, binding_name=binding)
        self._services[name] = service
        service.transport.session = self._session
        await service.setup()
        for client in (service.zeep_client, service.zeep_client_authless):
            client.plugins = []  # some cameras refuse a Stop that has the optional WS-Addressing header
        return service

    async def _inspect_reply(self, request: aiohttp.ClientRequest, send: Any) -> aiohttp.ClientResponse:
        answer: aiohttp.ClientResponse = await send(request)
        if 300 <= answer.status < 400:
            answer.close()
            raise HeadError(f"{self._address} redirects, which is not followed; give its ONVIF port")
        with suppress(KeyError, ValueError, OverflowError):
            date = parsedate_to_datetime(answer.headers["Date"])
            self.date_header_offset = date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)
        return answer

    def _parse(self, operation: str, status: int, content: bytes) -> Element:
        address = self._address
        try:
            root = fromstring(content.strip())
        except (ParseError, LookupError, ValueError):
            root = Element("unreadable")
        fault = root.find(".//{*}Fault")
        text = "" if fault is None else " ".join(" ".join(fault.itertext()).split())
        if status in (401, 403) or any(sign in text.lower() for sign in LOGIN_FAULTS):
            if not address.user:
                raise LoginError(f"{address} wants a login; write onvif://USER:PASSWORD@{address.authority}")
            raise LoginError(f"{address} refuses the user name or password; check them, and its clock")
        if fault is not None or status >= 400:
            reason = (text.replace(address.password, "***") if address.password else text)[:MAX_REASON_CHARS]
            raise RefusalError(f"{address} refused {operation}: {reason or f'HTTP {status}'}")
        return root
