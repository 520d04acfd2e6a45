"""`saccade serve`: runs the eyes live and serves their events."""

import ctypes
import logging
import os
import secrets
import signal
import sys
from contextlib import suppress
from typing import Annotated
from urllib.parse import quote

import typer

from saccade_server.cli.console import say
from saccade_server.cli.options import EyeOptions, with_option_groups
from saccade_server.cli.serve_options import ServerOptions, SourceOptions
from saccade_server.errors import SaccadeError

GIL_SWITCH_INTERVAL_S = 0.0005  # how long an eye may wait for the GIL while another thread runs Python

M_ARENA_MAX = -8  # from malloc.h
_SOURCES_HELP = (
    "A camera number, video, picture, folder, URL, - for standard input, browser or demo; "
    "NAME=SOURCE names one. With none: those of --config, or camera 0, or else the demo."
)

log = logging.getLogger(__name__)


@with_option_groups
def serve(
    context: typer.Context,
    sources: Annotated[
        list[str] | None, typer.Argument(metavar="[SOURCE]...", envvar="SACCADE_SOURCES", help=_SOURCES_HELP)
    ] = None,
    *,
    source: SourceOptions,
    server: ServerOptions,
    eye: EyeOptions,
) -> None:
    """Run live, with the viewer and the event socket."""
    from saccade_server.cli.setup.layers import OptionLayers
    from saccade_server.server.access import Access
    from saccade_server.server.listener import Listener

    logging.basicConfig(format="saccade: %(message)s", level=logging.WARNING)
    for number in (signal.SIGINT, signal.SIGTERM):  # a shell's background job starts with SIGINT ignored
        signal.signal(number, signal.default_int_handler)
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    layers = OptionLayers(context, eye.config_file, source, server, eye)
    server = layers.options(ServerOptions)
    with layers.blaming(None, *vars(server)):
        server.check()
        root_path = server.root
    for name in (None, *layers.tables_in_use(sources)):
        layers.check_source(name)
    with layers.blaming(None, "host", "port", "tls_cert", "tls_key"):
        listener = Listener(server.host, server.port, server.tls_cert, server.tls_key)
    made_token = secrets.token_urlsafe(24) if listener.exposed and server.token is None else None
    with layers.blaming(None, "token", "allow_host", "allow_origin"):
        token = made_token or server.token
        access = Access(token, server.allow_host or (), server.allow_origin or (), listener.exposed)

    import cv2

    from saccade_server.cli.setup.saving import describe_setup
    from saccade_server.cli.setup.sinks import open_sinks
    from saccade_server.cli.setup.sources import StartingSources
    from saccade_server.jit import COMPILING
    from saccade_server.live.service import Service
    from saccade_server.server.app import create_app, run

    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        with suppress(OSError, AttributeError):  # not glibc
            ctypes.CDLL(None).mallopt(M_ARENA_MAX, 2)  # or each thread hoards freed frames in its own arena
    cv2.setNumThreads(1)  # each source has its threads already, and OpenCV's idle ones spin
    sys.setswitchinterval(GIL_SWITCH_INTERVAL_S)
    starting = StartingSources(layers, sources or [])
    recipe = layers.recipe(None)
    with layers.blaming(None, "data"):
        service = Service(recipe, server.data)
    link = f"{listener.url}{root_path}/" + (f"?token={quote(made_token)}" if made_token else "")

    def announce() -> None:
        for note in notes:
            log.warning("%s", note)
        print(f"Watch at {link}  (Ctrl-C stops)", flush=True)

    has_threads = is_refused = False
    try:
        notes = starting.open(service)
        notes += open_sinks(service, server, layers)
        if listener.exposed and not server.tls_cert:
            notes.append("other machines can connect with the token, unencrypted; --tls-cert encrypts")
        app = create_app(service, access, lambda: describe_setup(layers, starting, service), root_path)
        has_threads = True
        with starting.blaming("lock"):
            service.start()
        if not service.started.done():  # programs take the "Watch at" line to mean that the eyes run
            log.warning("%s. The viewer is already at %s", COMPILING, link)
        run(app, listener, service, announce)
    except KeyboardInterrupt:
        pass
    except SaccadeError as error:
        if not has_threads:
            raise
        say(str(error))
        is_refused = True
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)  # an impatient second Ctrl-C must not cut a recording short
        finished = service.stop()
    # A normal exit is slow to free numba's objects, and may crash if a thread is in OpenCV or a driver.
    with suppress(OSError):  # the terminal may have closed
        sys.stdout.flush()
    os._exit(0 if finished and not is_refused else 1)
