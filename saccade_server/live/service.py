"""Everything that runs behind the routes: the feeds, the hub and the sinks."""

import gc
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any, Literal

from saccade_server.errors import InputError, UnknownSourceError
from saccade_server.eye import Recipe
from saccade_server.eye.warmup import first_stages
from saccade_server.jit import COMPILING
from saccade_server.live.feed import Feed
from saccade_server.live.hub import Hub
from saccade_server.live.naming import unused_name
from saccade_server.live.relay import SinkRelay
from saccade_server.live.warmup import KernelLoader
from saccade_server.outputs.sink import Sink
from saccade_server.ptz import Autotracker
from saccade_server.sources import kind_of, make_source
from saccade_server.sources.demo import names_the_demo
from saccade_server.targets.detectors.faces import FACE

MAX_SOURCES = 64
FIRST_FRAME_TIMEOUT_S = 5.0
STOP_TIMEOUT_S = 0.8

Templates = Literal["demo", "custom"] | None


class Service:
    """Open sources and sinks, `start`, and finally `stop`, all from the main thread."""

    def __init__(
        self,
        recipe: Recipe,
        camera_size: tuple[int, int] | None = None,
        fps: float | None = None,
        certificates: Path | None = None,
    ) -> None:
        self.recipe = recipe
        self.hub = Hub()
        self.kernel_loader = KernelLoader(recipe.config)
        self.feeds: dict[str, Feed] = {}
        self.added: set[str] = set()  # sources that clients started, and so may remove
        self.templates: dict[str, Templates] = {}
        self.relays: list[SinkRelay] = []
        self.started: Future[None] = Future()  # the eyes run, and each local source has had its first frame
        self.started.set_running_or_notify_cancel()  # so that a waiter who leaves cannot cancel it
        self._eye_ready = threading.Event()
        self._camera_size = camera_size
        self._fps = fps
        self._certificates = certificates

    def open_sources(self, specs: Mapping[str, str], autotrackers: Mapping[str, Autotracker]) -> None:
        """Open local sources now. A stream may come up later, so its capture thread keeps trying."""
        if len(specs) > MAX_SOURCES:
            raise InputError(f"one server takes at most {MAX_SOURCES} sources; start a second one")
        feeds = [self._make_feed(name, spec, autotrackers.get(name)) for name, spec in specs.items()]
        for feed in feeds:
            if not feed.opens_late:
                feed.capture.open()
            self.feeds[feed.name] = feed

    def open_sink(self, name: str, sink: Sink) -> None:
        relay = SinkRelay(name, sink, self.hub)
        relay.open()
        self.relays.append(relay)

    def start(self) -> None:
        """Wait for `started`, unless kernels must be compiled: then return early, and serve previews."""
        kernels = [self.kernel_loader.ready(stage) for stage in first_stages(self.recipe)]
        self.kernel_loader.thread.start()
        while wait(kernels, timeout=0.02).not_done and not self.kernel_loader.compiling.is_set():
            pass
        loaded = all(stage.done() for stage in kernels)
        if loaded:
            self._release_eyes(kernels)
        for feed in self.feeds.values():
            feed.start()
        threading.Thread(target=self._finish_starting, args=[kernels], name="start", daemon=True).start()
        if loaded:
            self.started.result()

    def begin_stopping(self) -> None:
        for feed in self.feeds.values():
            feed.stop()
        self.kernel_loader.stop()
        self.hub.close()

    def stop(self) -> bool:
        """Wait only briefly, as a dead camera's thread may be blocked. False if a sink could not finish."""
        self.begin_stopping()
        threads = [relay.thread for relay in self.relays] + [self.kernel_loader.thread]
        threads += [thread for feed in self.feeds.values() for thread in feed.threads()]
        deadline = time.monotonic() + STOP_TIMEOUT_S
        for thread in threads:
            if thread.is_alive():
                thread.join(deadline - time.monotonic())
        return not any(relay.fault or relay.thread.is_alive() for relay in self.relays)

    def feed(self, name: str | None) -> Feed:
        """The feed of this name, or the first."""
        feeds = self.feeds
        if name is None:
            return next(iter(feeds.values()))
        if name not in feeds:
            raise UnknownSourceError(f"there is no source {name[:100]!r}; choose from {', '.join(feeds)}")
        return feeds[name]

    def ensure(self, kind: Literal["browser", "demo"]) -> Feed:
        """The source of this kind, started if there is none."""
        if found := next((feed for feed in self.feeds.values() if feed.kind == kind), None):
            return found
        feed = self._make_feed(unused_name(kind, self.feeds), kind, None, by_client=True)
        feed.start()
        self.feeds = {**self.feeds, feed.name: feed}  # a new dict, as other threads may be reading the old
        self.added.add(feed.name)
        return feed

    def remove(self, feed: Feed) -> None:
        if feed.name not in self.added:
            raise InputError(f"{feed.name} was named on the command line, and stops only with the server")
        self.added.remove(feed.name)
        self.feeds = {name: other for name, other in self.feeds.items() if other is not feed}
        feed.stop()
        self.hub.remove_source(feed.name)

    def problems(self, only: Feed | None = None) -> dict[str, str]:
        """Current faults, by source, head or sink. A browser source with no page sending is not a fault."""
        found = {}
        for feed in [only] if only else self.feeds.values():
            idle = feed.kind == "browser" and feed.status.state in ("opening", "reconnecting")
            if feed.is_stuck():
                found[feed.name] = "the eye does not respond"
            elif not self.started.done() and (idle or feed.is_running):
                found[feed.name] = f"opening: {COMPILING}"
            elif not (idle or feed.is_running):
                found[feed.name] = feed.status_line()
            if feed.autotracker and (problem := feed.autotracker.problem()):
                found[f"{feed.name} head"] = problem
        for relay in [] if only else self.relays:
            if problem := relay.problem():
                found[relay.name] = problem
        return found

    def progress(self) -> dict[str, Any] | None:
        """The stage that is being compiled, and how much of it is done."""
        progress = self.kernel_loader.progress()
        return progress and {"stage": progress[0], "fraction": round(progress[1], 3)}

    def expected_labels(self) -> list[str]:
        """The labels that the command line asks for. They get a count even while none is in view."""
        config = self.recipe.config
        return [*(config.prefer if self.recipe.detector else ()), *([FACE] if config.faces else ())]

    def initial_templates(self) -> Templates:
        """Which templates the command line gave."""
        if self.recipe.templates is None:
            return None
        return "demo" if names_the_demo(self.recipe.templates) else "custom"

    def _make_feed(self, name: str, spec: str, tracker: Autotracker | None, by_client: bool = False) -> Feed:
        recipe = self.recipe.without_places() if by_client else self.recipe
        source = (tracker and tracker.head.source) or make_source(
            spec,
            seed=recipe.config.seed,
            fps=None if by_client else self._fps,
            serving=True,
            camera_size=self._camera_size,
            certificates=self._certificates,
        )
        self.templates[name] = self.initial_templates()
        return Feed(kind_of(spec), source, recipe.build(name), self.hub, self._eye_ready, tracker)

    def _release_eyes(self, kernels: list[Future[None]]) -> None:
        for stage in kernels:
            stage.result()
        if not self._eye_ready.is_set():
            # What is loaded by now is permanent, and a full collection over it would stall every eye.
            gc.freeze()
            self._eye_ready.set()

    def _finish_starting(self, kernels: list[Future[None]]) -> None:
        try:
            self._release_eyes(kernels)
            deadline = time.monotonic() + FIRST_FRAME_TIMEOUT_S
            for feed in self.feeds.values():
                if not feed.opens_late:
                    feed.capture.first_frame_done.wait(deadline - time.monotonic())
                    if feed.initial_lock_error:
                        raise InputError(f"cannot lock on {feed.name}: {feed.initial_lock_error}")
        except Exception as error:
            self.started.set_exception(error)
        else:
            self.started.set_result(None)
