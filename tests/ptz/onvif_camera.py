"""An ONVIF camera on loopback, with the quirks that real ones have. It holds each request to the schemas."""

import base64
import hashlib
import threading
from copy import deepcopy
from datetime import UTC, datetime, timedelta
from functools import cache
from http.server import ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote

import onvif
from lxml import etree
from zeep.xsd import Duration

from saccade_server.ptz import STOP, Speeds
from tests.ptz.onvif_http import USER, Handler, RefusedError

WSDL = Path(onvif.__file__).parent / "wsdl"
NAMESPACES = {
    "devicemgmt": "http://www.onvif.org/ver10/device/wsdl",
    "media": "http://www.onvif.org/ver10/media/wsdl",
    "media2": "http://www.onvif.org/ver20/media/wsdl",
    "ptz": "http://www.onvif.org/ver20/ptz/wsdl",
}
PATHS = {
    "devicemgmt": "/onvif/device_service",
    "media": "/onvif/Media",
    "media2": "/onvif/Media2",
    "ptz": "/onvif/PTZ",
}
PASSWORD = "s3cr@t/#=é"
XSD = "{http://www.w3.org/2001/XMLSchema}"
# The library has no WSDL for Media2. This restates its one request that is used, from ONVIF's media.wsdl.
MEDIA2_SCHEMA = f"""<schema xmlns="{XSD[1:-1]}" targetNamespace="{NAMESPACES["media2"]}"
  elementFormDefault="qualified"><element name="GetProfiles"><complexType><sequence>
  <element name="Token" type="string" minOccurs="0"/>
  <element name="Type" type="string" minOccurs="0" maxOccurs="unbounded"/>
</sequence></complexType></element></schema>"""


class _WithoutWildcards(etree.Resolver):
    """ONVIF's extension points are ambiguous to libxml2. Without them a schema is only stricter."""

    def resolve(self, url, _, context):
        root = etree.parse(str(WSDL / url.rpartition("/")[2])).getroot()
        etree.strip_elements(root, XSD + "any")
        return self.resolve_string(etree.tostring(root), context, base_url=url)


@cache
def schema_of(service):
    if service == "media2":
        return etree.XMLSchema(etree.fromstring(MEDIA2_SCHEMA))
    parser = etree.XMLParser(no_network=True)
    parser.resolvers.add(_WithoutWildcards())
    schema = etree.parse(str(WSDL / f"{service}.wsdl")).find(f".//{XSD}schema")
    etree.strip_elements(schema, XSD + "any")
    return etree.XMLSchema(etree.fromstring(etree.tostring(schema), parser, base_url=str(WSDL / service)))


class OnvifCamera:
    """`speeds` is how it turns now, `calls` the requests, and `invalid` those that broke a schema."""

    password = PASSWORD
    clock_error = timedelta()
    time_needs_login = http_digest = False
    challenges = ('Digest realm="cam", nonce="n", qop="auth"',)  # one header each
    closes = None  # a connection, without notice: "after an answer" or "when idle"
    lacks = ignores = ()  # operations that it refuses, and that it never answers
    media = listed_media = ("media", "media2")  # the services that it has, and that it lists
    timeouts_s = None  # the range that it takes
    states_timeouts = True
    garble = None  # changes the bytes of each answer
    encoding = None  # of each answer: "gzip" or "deflate"
    flood = None  # sends this in place of each answer: see `Handler`
    has_zoom = has_ptz = takes_timeout = obeys_stop = obeys_zero = True
    reported = None  # the host and port in its service addresses
    redirect = None
    top = 1  # of its velocity space
    status = "<tt:MoveStatus><tt:PanTilt>IDLE</tt:PanTilt></tt:MoveStatus>"
    relative_spaces = absolute_spaces = ""
    on_move = None

    def __init__(self, port=0, **quirks):
        assert all(hasattr(self, name) for name in quirks)
        vars(self).update(quirks)
        self.speeds, self.calls, self.invalid, self.refused_logins = STOP, [], [], 0
        self.posts = 0
        self.closed = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", port), type("Handler", (Handler,), {"camera": self}))
        self.port = self._server.server_port
        self.address = f"onvif://{USER}:{quote(PASSWORD)}@127.0.0.1:{self.port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closed.set()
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
        if name.localname in self.ignores:
            self.closed.wait()
        lacks_service = service.startswith("media") and service not in self.media
        if lacks_service or name.localname in self.lacks or envelope.find("{*}Header/{*}Action") is not None:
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
        media = f"<tt:Media><tt:XAddr>{self._url('media')}</tt:XAddr></tt:Media>" * (
            "media" in self.listed_media
        )
        return f"<r:Capabilities>{media}{ptz}</r:Capabilities>"

    def GetServices(self, _):
        return "".join(
            f"<r:Service><r:Namespace>{namespace}</r:Namespace><r:XAddr>{self._url(name)}</r:XAddr></r:Service>"
            for name, namespace in NAMESPACES.items()
            if name in ("devicemgmt", *self.listed_media) or (self.has_ptz and name == "ptz")
        )

    def GetProfiles(self, request):
        turning = '<tt:PTZConfiguration token="motors"/>'
        if etree.QName(request).namespace == NAMESPACES["media2"]:
            asked = request.findtext("{*}Type") in ("All", "PTZ")
            turning = '<r:Configurations><r:PTZ token="motors"/></r:Configurations>' * asked
        profiles = {"fixed lens": "", "main": turning, "second lens": turning}
        return "".join(
            f'<r:Profiles token="{name}"><tt:Name>Yard</tt:Name>{part}</r:Profiles>'
            for name, part in profiles.items()
        )

    def GetConfigurationOptions(self, _):
        span = f"<tt:Min>{-self.top}</tt:Min><tt:Max>{self.top}</tt:Max>"
        space = f"<tt:URI>urn:speed</tt:URI><tt:XRange>{span}</tt:XRange><tt:YRange>{span}</tt:YRange>"
        space = f"<tt:ContinuousPanTiltVelocitySpace>{space}</tt:ContinuousPanTiltVelocitySpace>"
        spaces = f"<tt:Spaces>{self.absolute_spaces}{self.relative_spaces}{space}</tt:Spaces>"
        if self.timeouts_s and self.states_timeouts:
            span = "<tt:Min>PT{}S</tt:Min><tt:Max>PT{}S</tt:Max>".format(*self.timeouts_s)
            spaces += f"<tt:PTZTimeout>{span}</tt:PTZTimeout>"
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
        if timeout := request.findtext("{*}Timeout"):
            shortest_s, longest_s = self.timeouts_s or (0, 60)
            if not (
                self.takes_timeout and shortest_s <= Duration().pythonvalue(timeout).seconds <= longest_s
            ):
                raise RefusedError("ter:TimeoutNotSupported")
        pan, tilt = self.speeds[:2] if turn is None else (float(turn.get(axis)) / self.top for axis in "xy")
        speeds = Speeds(pan, tilt, self.speeds.zoom if zoom is None else float(zoom.get("x")))
        if any(speeds) or self.obeys_zero:
            self._turn(speeds)

    def Stop(self, request):
        turn, zoom = (request.findtext(f"{{*}}{name}", "true") == "true" for name in ("PanTilt", "Zoom"))
        if zoom and not self.has_zoom:
            raise RefusedError("ter:NoZoom")
        if self.obeys_stop:
            self._turn(
                Speeds(
                    *(0.0 if halts else v for v, halts in zip(self.speeds, (turn, turn, zoom), strict=True))
                )
            )
