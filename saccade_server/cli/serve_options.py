"""The options of `serve`. Each is also a key of the config file, under its own name."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from saccade_server.cli.options import SourceCert, only, option
from saccade_server.errors import InputError

ACCESS = "Access"
SINKS = "Where events also go"
_FPS_HELP = "Frame rate for cameras, and for sources with no timestamps: pictures, bare H.264, snapshots."
_PTZ_HELP = (
    "Turn the camera: onvif://USER:PASSWORD@HOST, visca+tcp://HOST, visca+udp://HOST, "
    "visca+ip://HOST, or demo. May be repeated."
)
_STREAM_HELP = (
    "Send the framed picture and its sound to rtmp://HOST/APP/KEY, rtmps://..., rtsp://HOST/PATH "
    "or udp://HOST:PORT. May be repeated."
)
_HOST_HELP = "Address to listen on. Beyond loopback, a token is required."
_DATA_HELP = "Keep live changes, locks and visits here."
_OSC_HELP = "Send Open Sound Control there, over UDP. May be repeated."


@dataclass(frozen=True)
class SourceOptions:
    """With `EyeOptions`, the options that concern one source, and so may be in its table of the file."""

    camera_size: Annotated[str | None, option(None, "WxH", "The size to ask cameras for.")] = None
    fps: Annotated[float | None, option(None, "N", _FPS_HELP)] = None
    source_cert: SourceCert = None
    ptz: Annotated[list[str] | None, option(None, "[NAME=]ADDRESS", _PTZ_HELP, envvar="SACCADE_PTZ")] = None
    framing: Annotated[
        str | None, option("Framing", "full|close|medium|group", "Frame the subject; /crop shows it.")
    ] = None
    aspect: Annotated[
        str | None, option("Framing", "W:H", "Of the crop, as in 9:16. Alone, it means --framing full.")
    ] = None
    stream_to: Annotated[
        list[str] | None, option("Framing", "[NAME=]URL", _STREAM_HELP, envvar="SACCADE_STREAM_TO")
    ] = None

    def check(self) -> None:
        if self.fps is not None and not 0.001 <= self.fps <= 1000:
            raise InputError(f"--fps needs a rate from 0.001 to 1000; got {self.fps:g}")
        self.parse_size()

    def parse_size(self) -> tuple[int, int] | None:
        text = self.camera_size
        if text is None:
            return None
        if not (match := re.fullmatch(r"([1-9][0-9]{0,4})[xX]([1-9][0-9]{0,4})", text)):
            raise InputError(f"--camera-size needs a width and height, as in 1280x720; got {text!r}")
        return int(match[1]), int(match[2])


@dataclass(frozen=True)
class ServerOptions:
    """The options that concern the whole server."""

    host: Annotated[str, option(ACCESS, None, _HOST_HELP)] = "127.0.0.1"
    port: Annotated[int, option(ACCESS, None, "0 picks a free one.", min=0, max=65535)] = 8000
    token: Annotated[str | None, option(ACCESS, None, "Required of clients.", envvar="SACCADE_TOKEN")] = None
    allow_origin: Annotated[
        list[str] | None, option(ACCESS, "URL", "Let this site's pages connect. May be repeated.")
    ] = None
    allow_host: Annotated[
        list[str] | None, option(ACCESS, "NAME", "Answer to this host name. May be repeated.")
    ] = None
    tls_cert: Annotated[Path | None, option(ACCESS, "FILE", "Serve HTTPS with this certificate.")] = None
    tls_key: Annotated[Path | None, option(ACCESS, "FILE", "The certificate's key.")] = None
    root_path: Annotated[str, option(ACCESS, "/PATH", "Where a proxy shows this server.")] = ""
    data: Annotated[Path | None, option(None, "DIR", _DATA_HELP, envvar="SACCADE_DATA")] = None
    record: Annotated[Path | None, option(SINKS, "PATH", "Write the events to a new file.")] = None
    record_format: Annotated[
        str | None, option(SINKS, "jsonl|csv|bids", "Of --record, if its extension does not say.", "--format")
    ] = None
    record_types: Annotated[
        list[str] | None, option(SINKS, "TYPE,...", "Record only these types of event.")
    ] = None
    record_mb: Annotated[float | None, option(SINKS, "N", "Begin a new file at this many megabytes.")] = None
    record_hours: Annotated[float | None, option(SINKS, "N", "Begin a new file after this many hours.")] = (
        None
    )
    record_keep: Annotated[
        int | None, option(SINKS, "N", "Delete all but this many of the recording's files.")
    ] = None
    mqtt: Annotated[
        str | None, option(SINKS, "URL", "Publish to a broker: mqtt://HOST:1883.", envvar="SACCADE_MQTT")
    ] = None
    webhook: Annotated[
        list[str] | None, option(SINKS, "URL", "Post each visit there, as JSON.", envvar="SACCADE_WEBHOOK")
    ] = None
    lsl: Annotated[bool, option(SINKS, None, "Publish to Lab Streaming Layer.", "--lsl")] = False
    osc: Annotated[list[str] | None, option(SINKS, "HOST:PORT", _OSC_HELP, envvar="SACCADE_OSC")] = None

    def check(self) -> None:
        of_recording = {
            "--format": self.record_format or None,
            "--record-types": self.record_types or None,
            "--record-mb": self.record_mb,
            "--record-hours": self.record_hours,
            "--record-keep": self.record_keep,
        }
        for flag, value in of_recording.items():
            if value is not None and not self.record:
                raise InputError(f"{flag} applies to a recording; add --record PATH")
        if self.webhook:
            only("--webhook", self.webhook, "visits are posted to one address")

    @property
    def root(self) -> str:
        """`root_path`, with a slash at its start and none at its end."""
        path = f"/{self.root_path.strip('/')}".removesuffix("/")
        if not re.fullmatch(r"(/[A-Za-z0-9._~-]+)*", path):
            raise InputError(f"--root-path needs a plain path, as in /camera; got {self.root_path!r}")
        return path
