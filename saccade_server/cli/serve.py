"""`saccade serve`: runs the eyes live and serves their events."""

import ctypes
import logging
import os
import re
import secrets
import signal
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote

import typer

from saccade_server.cli.options import EyeOptions, SourceCert, option, with_option_groups
from saccade_server.errors import InputError, SourceError

if TYPE_CHECKING:
    from saccade_server.config import Config
    from saccade_server.live.service import Service

GIL_SWITCH_INTERVAL_S = 0.0005  # how long an eye may wait for the GIL while another thread runs Python

M_ARENA_MAX = -8  # from malloc.h
ACCESS = "Access"
SINKS = "Where events also go"
_SOURCES_HELP = (
    "A camera number, video, picture, folder, URL, - for standard input, browser or demo; "
    "NAME=SOURCE names one. With none: camera 0, or else the demo."
)
_FPS_HELP = "Frame rate for cameras, and for sources with no timestamps: pictures, bare H.264, snapshots."
_PTZ_HELP = (
    "Turn the camera: onvif://USER:PASSWORD@HOST, visca+tcp://HOST, visca+udp://HOST, "
    "visca+ip://HOST, or demo. May be repeated."
)
_HOST_HELP = "Address to listen on. Beyond loopback, a token is required."

log = logging.getLogger(__name__)


@with_option_groups
def serve(
    sources: Annotated[
        list[str] | None, typer.Argument(metavar="[SOURCE]...", envvar="SACCADE_SOURCES", help=_SOURCES_HELP)
    ] = None,
    *,
    camera_size: Annotated[str | None, option(None, "WxH", "The size to ask cameras for.")] = None,
    fps: Annotated[float | None, option(None, "N", _FPS_HELP)] = None,
    source_cert: SourceCert = None,
    ptz: Annotated[list[str] | None, option(None, "[NAME=]ADDRESS", _PTZ_HELP, envvar="SACCADE_PTZ")] = None,
    host: Annotated[str, option(ACCESS, None, _HOST_HELP)] = "127.0.0.1",
    port: Annotated[int, option(ACCESS, None, "0 picks a free one.", min=0, max=65535)] = 8000,
    token: Annotated[str | None, option(ACCESS, None, "Required of clients.", envvar="SACCADE_TOKEN")] = None,
    allow_origin: Annotated[
        list[str] | None, option(ACCESS, "URL", "Let this site's pages connect. May be repeated.")
    ] = None,
    allow_host: Annotated[
        list[str] | None, option(ACCESS, "NAME", "Answer to this host name. May be repeated.")
    ] = None,
    tls_cert: Annotated[Path | None, option(ACCESS, "FILE", "Serve HTTPS with this certificate.")] = None,
    tls_key: Annotated[Path | None, option(ACCESS, "FILE", "The certificate's key.")] = None,
    root_path: Annotated[str, option(ACCESS, "/PATH", "Where a proxy shows this server.")] = "",
    data: Annotated[Path | None, option(None, "DIR", "Keep live changes, locks and visits here.")] = None,
    record: Annotated[Path | None, option(SINKS, "PATH", "Write the events to a new file.")] = None,
    record_format: Annotated[
        str | None, option(SINKS, "jsonl|csv|bids", "Of --record, if its extension does not say.", "--format")
    ] = None,
    mqtt: Annotated[
        str | None, option(SINKS, "URL", "Publish to a broker: mqtt://HOST:1883.", envvar="SACCADE_MQTT")
    ] = None,
    lsl: Annotated[bool, option(SINKS, None, "Publish to Lab Streaming Layer.", "--lsl")] = False,
    eye: EyeOptions,
    framing: Annotated[
        str | None, option("Framing", "full|close|medium|group", "Frame the subject; /crop shows it.")
    ] = None,
    aspect: Annotated[
        str | None, option("Framing", "W:H", "Of the crop, as in 9:16. Alone, it means --framing full.")
    ] = None,
) -> None:
    """Run live, with the viewer and the event socket."""
    from saccade_server.server.access import Access
    from saccade_server.server.listener import Listener

    logging.basicConfig(format="saccade: %(message)s", level=logging.WARNING)
    for number in (signal.SIGINT, signal.SIGTERM):  # a shell's background job starts with SIGINT ignored
        signal.signal(number, signal.default_int_handler)
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    if record_format and not record:
        raise InputError("--format is the format of --record; add --record PATH")
    if fps is not None and not 0.001 <= fps <= 1000:
        raise InputError(f"--fps needs a rate from 0.001 to 1000; got {fps:g}")
    config = _with_framing(eye.load_config(), framing, aspect)
    size = _parse_size(camera_size)
    root_path = _parse_root(root_path)
    listener = Listener(host, port, tls_cert, tls_key)
    made_token = secrets.token_urlsafe(24) if listener.exposed and token is None else None
    access = Access(made_token or token, allow_host or (), allow_origin or (), listener.exposed)

    import cv2

    from saccade_server.jit import COMPILING
    from saccade_server.live.service import Service
    from saccade_server.server.app import create_app, run

    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(OSError, AttributeError):  # not glibc
            ctypes.CDLL(None).mallopt(M_ARENA_MAX, 2)  # or each thread hoards freed frames in its own arena
    cv2.setNumThreads(1)  # each source has its threads already, and OpenCV's idle ones spin
    sys.setswitchinterval(GIL_SWITCH_INTERVAL_S)
    service = Service(eye.recipe(config), data)
    link = f"{listener.url}{root_path}/" + (f"?token={quote(made_token)}" if made_token else "")

    def announce() -> None:
        for note in notes:
            log.warning("%s", note)
        print(f"Watch at {link}  (Ctrl-C stops)", flush=True)

    try:
        notes = _open_sources(service, sources or [], ptz or [], size, fps, source_cert)
        notes += _open_sinks(service, record, record_format, mqtt, lsl)
        if size and all(feed.kind != "camera" for feed in service.feeds.values()):
            notes.append("--camera-size does not apply: no source is a camera")
        if source_cert and all(feed.kind != "stream" for feed in service.feeds.values()):
            notes.append("--source-cert does not apply: no source is an address")
        if listener.exposed and not tls_cert:
            notes.append("other machines can connect with the token, unencrypted; --tls-cert encrypts")
        app = create_app(service, access, root_path)
        service.start()
        if not service.started.done():  # programs take the "Watch at" line to mean that the eyes run
            log.warning("%s. The viewer is already at %s", COMPILING, link)
        run(app, listener, service, announce)
    except KeyboardInterrupt:
        pass
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)  # an impatient second Ctrl-C must not cut a recording short
        finished = service.stop()
    # A normal exit is slow to free numba's objects, and may crash if a thread is blocked in a driver.
    with suppress(OSError):  # the terminal may have closed
        sys.stdout.flush()
    os._exit(0 if finished else 1)


def _open_sources(service: "Service", arguments: list[str], heads: list[str], *options: Any) -> list[str]:
    from saccade_server.live.naming import name_sources, pair_heads
    from saccade_server.live.setup import SourcePlan

    def open_all(specs: dict[str, str], autotrackers: dict[str, Any]) -> None:
        plans = [SourcePlan(name, spec, service.recipe, *options) for name, spec in specs.items()]
        service.open_sources([replace(plan, autotracker=autotrackers.get(plan.name)) for plan in plans])

    if heads:
        open_all(*pair_heads(heads, arguments, service.recipe.config.seed))
        return []
    try:
        open_all(name_sources(arguments or ["0"]), {})
    except SourceError as error:
        if arguments:
            raise
        open_all({"demo": "demo"}, {})
        return [f"{error}. Running the demo instead."]
    return []


def _open_sinks(
    service: "Service", record: Path | None, record_format: str | None, mqtt: str | None, lsl: bool
) -> list[str]:
    notes = []
    if mqtt:
        from saccade_server.live.remote import MqttControl
        from saccade_server.outputs.mqtt.sink import MqttSink

        service.open_sink("--mqtt", MqttSink(mqtt, MqttControl(service)))
    if lsl:
        from saccade_server.outputs.lsl import LslSink

        service.open_sink("--lsl", LslSink())
    if record:  # last, so that another mistake leaves no empty file
        from saccade_server.outputs.tables.recording import Recording

        recording = Recording(record, record_format, list(service.feeds))
        service.open_sink("--record", recording)
        notes.append(f"recording to {', '.join(map(str, recording.paths))}")
    return notes


def _with_framing(config: "Config", framing: str | None, aspect: str | None) -> "Config":
    if framing is None:
        framing = "full" if aspect and config.framing == "off" else config.framing
    return config.changed({"framing": framing.lower(), "aspect": config.aspect if aspect is None else aspect})


def _parse_size(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"([1-9][0-9]{0,4})[xX]([1-9][0-9]{0,4})", text)):
        raise InputError(f"--camera-size needs a width and height, as in 1280x720; got {text!r}")
    return int(match[1]), int(match[2])


def _parse_root(text: str) -> str:
    path = f"/{text.strip('/')}".removesuffix("/")
    if not re.fullmatch(r"(/[A-Za-z0-9._~-]+)*", path):
        raise InputError(f"--root-path needs a plain path, as in /camera; got {text!r}")
    return path
