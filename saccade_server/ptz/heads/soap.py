"""A blocking SOAP client for one ONVIF camera, which contacts no host or port but the one given.

onvif-zeep-async builds and signs the requests; this file uses its undocumented attributes. Replies are
returned as raw XML, as those of many cameras would fail the library's schema.
"""

import asyncio
import os
from datetime import timedelta
from pathlib import Path
from typing import Any

import aiohttp
import onvif
from lxml import etree

from saccade_server.ptz.head import HeadError, LoginError, RefusalError
from saccade_server.ptz.heads.address import HeadAddress
from saccade_server.ptz.heads.loose_xml import Element, parse_envelope
from saccade_server.ptz.heads.transport import Answer, Transport

TIMEOUT_S = 3.0
WSDL_FOLDER = Path(onvif.__file__).parent / "wsdl"
SOAP = "http://www.w3.org/2003/05/soap-envelope"
MEDIA2 = "http://www.onvif.org/ver20/media/wsdl"
LOGIN_FAULTS = ("notauthorized", "not authorized", "unauthorized", "failedauthentication", "invalidsecurity")
MAX_REASON_CHARS = 160


class SoapClient:
    def __init__(self, address: HeadAddress) -> None:
        self.address = address
        self.paths = {"devicemgmt": address.path or "/onvif/device_service"}  # by service
        self.clock_offset = timedelta()  # how far the camera's clock is ahead; requests are signed with it
        self._loop = asyncio.new_event_loop()
        self._services: dict[str, Any] = {}
        self.transport = self._loop.run_until_complete(self._make_transport())

    def call(
        self,
        service: str,
        operation: str,
        *,
        signed: bool = True,
        timeout_s: float | None = None,
        **arguments: Any,
    ) -> Element:
        address = self.address
        timeout_s = timeout_s or TIMEOUT_S
        send = self._send_media2 if service == "media2" else self._send
        sending = send(service, operation, signed and bool(address.user), arguments, timeout_s)
        try:
            answer = self._loop.run_until_complete(sending)
        except TimeoutError:
            raise HeadError(f"{address} did not answer within {timeout_s:g} s") from None
        except aiohttp.ClientConnectorError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise HeadError(f"cannot reach {address}: {cause or 'no connection'}") from None
        except aiohttp.ClientError as error:
            raise HeadError(f"{address} broke off, or does not speak HTTP ({type(error).__name__})") from None
        return self._parse(operation, answer)

    def close(self) -> None:
        for each in (*self._services.values(), self.transport):
            self._loop.run_until_complete(each.close())
        self._loop.close()

    async def _make_transport(self) -> Transport:
        return Transport(self.address)

    async def _send(
        self, name: str, operation: str, signed: bool, arguments: dict[str, Any], timeout_s: float
    ) -> Answer:
        service = await self._service(name)
        proxy = service.ws_client if signed else service.ws_client_authless
        # Every zeep client shares one settings object, but an override holds for this thread alone.
        with service.zeep_client.settings(raw_response=True):
            async with asyncio.timeout(timeout_s):
                return await proxy[operation](**arguments)

    async def _send_media2(
        self, name: str, operation: str, signed: bool, arguments: dict[str, Any], timeout_s: float
    ) -> Answer:
        """The library has no WSDL for Media2, so this builds the request, whose arguments must be text."""
        envelope = etree.Element(f"{{{SOAP}}}Envelope", nsmap={"s": SOAP, "tr2": MEDIA2})
        body = etree.SubElement(envelope, f"{{{SOAP}}}Body")
        request = etree.SubElement(body, f"{{{MEDIA2}}}{operation}")
        for tag, text in arguments.items():
            etree.SubElement(request, f"{{{MEDIA2}}}{tag}").text = text
        headers = {"Content-Type": f'application/soap+xml; charset=utf-8; action="{MEDIA2}/{operation}"'}
        if signed:
            device = await self._service("devicemgmt")
            envelope, headers = device.zeep_client.wsse.apply(envelope, headers)
        async with asyncio.timeout(timeout_s):
            return await self.transport.post_xml(self._url(name), envelope, headers)

    async def _service(self, name: str) -> Any:
        service = self._services.get(name) or await self._open_service(name)
        service.zeep_client.wsse.dt_diff = self.clock_offset
        return service

    async def _open_service(self, name: str) -> Any:
        login = self.address.user, self.address.password
        wsdl = str(WSDL_FOLDER / onvif.SERVICES[name]["wsdl"])
        binding = "{{{ns}}}{binding}".format_map(onvif.SERVICES[name])
        service = onvif.ONVIFService(self._url(name), *login, wsdl, no_cache=True, binding_name=binding)
        self._services[name] = service
        await service.setup()
        for client in (service.zeep_client, service.zeep_client_authless):
            client.transport = self.transport
            client.plugins = []  # some cameras refuse a Stop that has the optional WS-Addressing header
        return service

    def _url(self, service: str) -> str:
        return f"http://{self.address.authority}{self.paths[service]}"

    def _parse(self, operation: str, answer: Answer) -> Element:
        address = self.address
        root = parse_envelope(answer.content)
        fault = root.find(".//{*}Fault")
        text = "" if fault is None else " ".join(" ".join(fault.itertext()).split())
        if answer.status in (401, 403) or any(sign in text.lower() for sign in LOGIN_FAULTS):
            if not address.user:
                raise LoginError(f"{address} wants a login; write onvif://USER:PASSWORD@{address.authority}")
            remedy = "switch its login from Basic to Digest" if answer.wants_basic else "its clock"
            raise LoginError(f"{address} refuses the user name or password; check them, and {remedy}")
        if fault is not None or answer.status >= 400:
            reason = (text.replace(address.password, "***") if address.password else text)[:MAX_REASON_CHARS]
            raise RefusalError(f"{address} refused {operation}: {reason or f'HTTP {answer.status}'}")
        return root
