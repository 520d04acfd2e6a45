"""An ONVIF camera on loopback, with the quirks that real ones have. It holds each request to the schemas."""

import base64
import hashlib
import re
import threading
import time
from copy import deepcopy
from datetime import UTC, datetime, timedelta
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote

import onvif
from lxml import etree

from saccade_server.ptz import STOP, Speeds

WSDL = Path(onvif.__file__).parent / "wsdl"
NAMESPACES = {
    "devicemgmt": "http://www.onvif.org/ver10/device/wsdl",
    "media": "http://www.onvif.org/ver10/media/wsdl",
    "ptz": "http://www.onvif.org/ver20/ptz/wsdl",
}
PATHS = {"devicemgmt": "/onvif/device_service", "media": "/onvif/Media", "ptz": "/onvif/PTZ"}
USER, PASSWORD = "admin", "s3cr@t/#=é"
XSD = "{http://www.w3.org/2001/XMLSchema}"


class _WithoutWildcards(etree.Resolver):
    """ONVIF's extension points are ambiguous to libxml2. Without them a schema is only stricter."""

    def resolve(self, url, _, context):
        root = etree.parse(str(WSDL / url.rpartition("/")[2])).getroot()
        etree.strip_elements(root, XSD + "any")
        return self.resolve_string(etree.tostring(root), context, base_url=url)


@cache
def schema_of(service):
    parser = etree.XMLParser(no_network=True)
    parser.resolvers.add(_WithoutWildcards())
    schema = etree.parse(str(WSDL / f"{service}.wsdl")).find(f".//{XSD}schema")
    etree.strip_elements(schema, XSD + "any")
    return etree.XMLSchema(etree.fromstring(etree.tostring(schema), parser, base_url=str(WSDL / service)))


class RefusedError(Exception):
    pass


class OnvifCamera:
    """`speeds` is how it turns now, `calls` the requests, and `invalid` those that broke a schema."""

    password = PASSWORD
    clock_error = timedelta()
    time_needs_login = http_digest = False
    lacks = ()  # operations
    has_zoom = has_ptz = takes_timeout = obeys_stop = obeys_zero = True
    reported = None  # the host and port in its service addresses
    redirect = None
    top = 1  # of its velocity space
    status = "<tt:MoveStatus><tt:PanTilt>IDLE</tt:PanTilt></tt:MoveStatus>"
    relative_spaces = ""
    answer_s = 0.0
    on_move = None

    def __init__(self, port=0, **quirks):
        assert all(hasattr(self, name) for name in quirks)
        vars(self).update(quirks)
        self.speeds, self.calls, self.invalid, self.refused_logins = STOP, [], [], 0
        self._server = ThreadingHTTPServer(
            ("127.0.0.1", port), type("Handler", (_Handler,), {"camera": self})
        )
        self.port = self._server.server_port
        self.address = f"onvif://{USER}:{quote(PASSWORD)}@127.0.0.1:{self.port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
        assert not self.invalid

    def requests(self, operation):
        return [request for name, request in self.calls if name == operation]

    def answer(self, path, envelope, logged_in):
        request = envelope.find("{*}Body")[0]
        name = etree.QName(request)
        service = next(service for service, namespace in NAMESPACES.items() if namespace == name.namespace)
        if not (schema := schema_of(service)).validate(deepcopy(request)) or path != PATHS[service]:
            self.invalid.append((path, str(schema.error_log)))
        is_public = name.localname == "GetSystemDateAndTime" and not self.time_needs_login
        if self.password and not (is_public or logged_in or self._is_signed(envelope)):
            self.refused_logins += envelope.find(".//{*}UsernameToken") is not None
            raise RefusedError("ter:NotAuthorized")
        self.calls.append((name.localname, request))
        if name.localname in self.lacks or envelope.find("{*}Header/{*}Action") is not None:
            raise RefusedError("ter:ActionNotSupported")
        body = getattr(self, name.localname)(request) or ""
        return f'<r:{name.localname}Response xmlns:r="{name.namespace}">{body}</r:{name.localname}Response>'

    def _is_signed(self, envelope):
        if (token := envelope.find(".//{*}UsernameToken")) is None:
            return False
        nonce, created = base64.b64decode(token.findtext("{*}Nonce")), token.findtext("{*}Created")
        digest = base64.b64encode(hashlib.sha1(nonce + (created + self.password).encode()).digest()).decode()
        fresh = abs(datetime.fromisoformat(created) - self.now()) < timedelta(seconds=10)
        return fresh and (token.findtext("{*}Username"), token.findtext("{*}Password")) == (USER, digest)

    def now(self):
        return datetime.now(UTC) + self.clock_error

    def _url(self, service):
        return f"http://{self.reported or f'127.0.0.1:{self.port}'}{PATHS[service]}"

    def _turn(self, speeds):
        self.speeds = speeds
        if self.on_move:
            self.on_move(speeds)

    def GetSystemDateAndTime(self, _):
        date, clock = (
            "".join(f"<tt:{name}>{getattr(self.now(), name.lower())}</tt:{name}>" for name in names)
            for names in (("Year", "Month", "Day"), ("Hour", "Minute", "Second"))
        )
        moment = f"<tt:UTCDateTime><tt:Time>{clock}</tt:Time><tt:Date>{date}</tt:Date></tt:UTCDateTime>"
        return f"<r:SystemDateAndTime>{moment}</r:SystemDateAndTime>"

    def GetCapabilities(self, _):
        ptz = f"<tt:PTZ><tt:XAddr>{self._url('ptz')}</tt:XAddr></tt:PTZ>" * self.has_ptz
        media = f"<tt:Media><tt:XAddr>{self._url('media')}</tt:XAddr></tt:Media>"
        return f"<r:Capabilities>{media}{ptz}</r:Capabilities>"

    def GetServices(self, _):
        return "".join(
            f"<r:Service><r:Namespace>{namespace}</r:Namespace><r:XAddr>{self._url(name)}</r:XAddr></r:Service>"
            for name, namespace in NAMESPACES.items()
            if self.has_ptz or name != "ptz"
        )

    def GetProfiles(self, _):
        turning = '<tt:PTZConfiguration token="motors"/>'
        profiles = {"fixed lens": "", "main": turning, "second lens": turning}
        return "".join(f'<r:Profiles token="{name}">{part}</r:Profiles>' for name, part in profiles.items())

    def GetConfigurationOptions(self, _):
        span = f"<tt:Min>{-self.top}</tt:Min><tt:Max>{self.top}</tt:Max>"
        space = f"<tt:URI>urn:speed</tt:URI><tt:XRange>{span}</tt:XRange><tt:YRange>{span}</tt:YRange>"
        space = f"<tt:ContinuousPanTiltVelocitySpace>{space}</tt:ContinuousPanTiltVelocitySpace>"
        spaces = f"<tt:Spaces>{self.relative_spaces}{space}</tt:Spaces>"
        return f"<r:PTZConfigurationOptions>{spaces}</r:PTZConfigurationOptions>"

    def GetStatus(self, _):
        return f"<r:PTZStatus>{self.status}</r:PTZStatus>"

    def RelativeMove(self, _):
        raise RefusedError("ter:SpaceNotSupported")

    def ContinuousMove(self, request):
        """Like many, it takes a timeout and then ignores it."""
        turn, zoom = request.find(".//{*}PanTilt"), request.find(".//{*}Zoom")
        if zoom is not None and not self.has_zoom:
            raise RefusedError("ter:InvalidVelocity")
        if request.find("{*}Timeout") is not None and not self.takes_timeout:
            raise RefusedError("ter:TimeoutNotSupported")
        pan, tilt = self.speeds[:2] if turn is None else (float(turn.get(axis)) / self.top for axis in "xy")
        speeds = Speeds(pan, tilt, self.speeds.zoom if zoom is None else float(zoom.get("x")))
        if any(speeds) or self.obeys_zero:
            self._turn(speeds)

    def Stop(self, request):
        turn, zoom = (request.findtext(f"{{*}}{name}", "true") == "true" for name in ("PanTilt", "Zoom"))
        if self.obeys_stop:
            self._turn(
                Speeds(
                    *(0.0 if halts else v for v, halts in zip(self.speeds, (turn, turn, zoom), strict=True))
                )
            )


class _Handler(BaseHTTPRequestHandler):
    camera: OnvifCamera

    def do_POST(self):
        camera = self.camera
        envelope = etree.fromstring(self.rfile.read(int(self.headers["Content-Length"])))
        if camera.redirect:
            return self._send(307, "", Location=camera.redirect)
        if camera.http_digest and not self._has_digest():
            return self._send(401, "", **{"WWW-Authenticate": 'Digest realm="cam", nonce="n", qop="auth"'})
        try:
            status, body = 200, camera.answer(self.path, envelope, camera.http_digest)
        except RefusedError as error:
            code = f"<s:Value>s:Sender</s:Value><s:Subcode><s:Value>{error}</s:Value></s:Subcode>"
            status, body = 400, f"<s:Fault><s:Code>{code}</s:Code></s:Fault>"
        time.sleep(camera.answer_s)
        spaces = (
            'xmlns:s="http://www.w3.org/2003/05/soap-envelope" xmlns:tt="http://www.onvif.org/ver10/schema"'
        )
        return self._send(status, f"<s:Envelope {spaces}><s:Body>{body}</s:Body></s:Envelope>")

    def _has_digest(self):
        def md5(*parts):
            return hashlib.md5(":".join(parts).encode()).hexdigest()

        given = dict(re.findall(r'(\w+)="?([^",]*)', self.headers.get("Authorization", "")))
        middle = [given.get(name, "") for name in ("nonce", "nc", "cnonce", "qop")]
        return given.get("response") == md5(
            md5(USER, "cam", self.camera.password), *middle, md5("POST", self.path)
        )

    def _send(self, status, text, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": len(text.encode()), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(text.encode())

    def date_time_string(self, timestamp=None):
        return super().date_time_string(self.camera.now().timestamp())

    def log_message(self, *_):
        pass
