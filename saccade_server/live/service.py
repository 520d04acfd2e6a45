"""Everything that runs behind the routes: the feeds, the hub and the sinks."""

import gc
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from saccade_server.errors import InputError, SaccadeError, UnknownSourceError
from saccade_server.eye import Eye, Recipe
from saccade_server.eye.warmup import Stage, needs_extras
from saccade_server.jit import COMPILING
from saccade_server.live.feed import Feed
from saccade_server.live.hub import Hub
from saccade_server.live.naming import unused_name
from saccade_server.live.relay import SinkRelay
from saccade_server.live.setup import SourcePlan, SourceSetup
from saccade_server.live.snapshot_log import SnapshotLog
from saccade_server.live.store import Store
from saccade_server.live.store.changes import Changes, ClientKind
from saccade_server.live.store.writer import SLOW_S
from saccade_server.live.visit_log import VisitLog, VisitRecorder
from saccade_server.live.warmup import KernelLoader
from saccade_server.outputs.sink import Sink
from saccade_server.sources import kind_of, make_source
from saccade_server.targets.detectors.faces import FACE

MAX_SOURCES = 64
FIRST_FRAME_TIMEOUT_S = 5.0
STOP_TIMEOUT_S = 0.8
LAST_VISITS_TIMEOUT_S = 0.5  # at a stop, for storing and announcing the end of the open visits
UPKEEP_INTERVAL_S = 60.0


class Service:
    """Open sources and sinks, `start`, and finally `stop`, all from the main thread.

    `recipe` is for the sources that clients start. `data` is the folder that keeps changes and visits.
    """

    def __init__(self, recipe: Recipe, data: Path | None = None) -> None:
        self.recipe = recipe
        self.hub = Hub()
        self.store = Store(data) if data else None
        self.visits = VisitLog(self.hub, self.store)
        self.snapshots = SnapshotLog(self.hub.run_id)
        self.kernel_loader = KernelLoader(recipe.config)
        self.feeds: dict[str, Feed] = {}
        self.setups: dict[str, SourceSetup] = {}
        self.relays: list[SinkRelay] = []
        self.started: Future[None] = Future()  # the eyes run, and each local source has had its first frame
        self.started.set_running_or_notify_cancel()  # so that a waiter who leaves cannot cancel it
        self._changes = self.store.changes.by_source if self.store else {}  # also of removed sources
        self._last_writes: dict[str, Future[None]] = {}
        self._first_stages: set[Stage] = {"eye"}
        self._eye_ready = threading.Event()
        self._stopping = threading.Event()

    def open_sources(self, plans: Sequence[SourcePlan]) -> None:
        """A lone source must open now. Of several, a missing one is waited for, as a stream always is."""
        if len(plans) > MAX_SOURCES:
            raise InputError(f"one server takes at most {MAX_SOURCES} sources; start a second one")
        for feed in [self._make_feed(SourceSetup(plan)) for plan in plans]:
            feed.open(may_wait=len(plans) > 1)
            self.feeds[feed.name] = feed
        kinds = {feed.kind for feed in self.feeds.values()}
        for name, changes in self._changes.items():
            if changes.started_as and changes.started_as not in kinds and name not in self.feeds:
                self.feeds[name] = self._make_client_feed(name, changes.started_as)

    def open_sink(self, name: str, sink: Sink) -> None:
        relay = SinkRelay(name, sink, self.hub)
        relay.open()
        self.relays.append(relay)

    def start(self) -> None:
        """Wait for `started`, unless kernels must be compiled: then return early, and serve previews."""
        kernels = [self.kernel_loader.ready(stage) for stage in self._first_stages]
        self.kernel_loader.thread.start()
        if self.store:
            self.store.writer.start()
        while wait(kernels, timeout=0.02).not_done and not self.kernel_loader.compiling.is_set():
            pass
        loaded = all(stage.done() for stage in kernels)
        if loaded:
            self._release_eyes(kernels)
        if self.store:
            wait([self.store.visits.tidied], SLOW_S)
            threading.Thread(target=self._keep_up, args=[self.store], name="upkeep", daemon=True).start()
        self.visits.start(self.feeds)
        self.snapshots.thread.start()
        for feed in self.feeds.values():
            if feed.autotracker and self.store:
                feed.autotracker.on_memory_change = partial(self._remember_soon, feed)
            feed.start()
            self._remember_soon(feed)  # or a change that the start has overruled could come back
        threading.Thread(target=self._finish_starting, args=[kernels], name="start", daemon=True).start()
        if loaded:
            self.started.result()

    def begin_stopping(self) -> None:
        self._stopping.set()
        for feed in self.feeds.values():
            if feed.autotracker and not self.store:
                feed.autotracker.release_presets()
            feed.stop()
        self.kernel_loader.stop()
        self.visits.stop()
        if self.visits.thread.is_alive():
            self.visits.thread.join(LAST_VISITS_TIMEOUT_S)
        self.snapshots.close()
        self.hub.close()

    def stop(self) -> bool:
        """Wait only briefly, as a dead camera's thread may be blocked. False if an output failed."""
        self.begin_stopping()
        outputs = [relay.thread for relay in self.relays]
        if self.store:
            self.store.writer.stop()
            outputs.append(self.store.writer.thread)
        threads = [*outputs, self.kernel_loader.thread]
        threads += [thread for feed in self.feeds.values() for thread in feed.threads()]
        uplinks = [uplink for feed in self.feeds.values() for uplink in feed.uplinks]
        threads += [uplink.thread for uplink in uplinks if uplink.is_connected]  # to end their streams
        deadline = time.monotonic() + STOP_TIMEOUT_S
        for thread in threads:
            if thread.is_alive():
                thread.join(deadline - time.monotonic())
        for uplink in uplinks:
            uplink.kill()
        failed = any(relay.fault for relay in self.relays) or (self.store and self.store.writer.problem)
        return not (failed or any(thread.is_alive() for thread in outputs))

    def feed(self, name: str | None) -> Feed:
        """The feed of this name, or the first."""
        feeds = self.feeds
        if name is None:
            return next(iter(feeds.values()))
        if name not in feeds:
            raise UnknownSourceError(f"there is no source {name[:100]!r}; choose from {', '.join(feeds)}")
        return feeds[name]

    def ensure(self, kind: ClientKind) -> Feed:
        """The source of this kind, started if there is none."""
        if found := next((feed for feed in self.feeds.values() if feed.kind == kind), None):
            return found
        feed = self._make_client_feed(unused_name(kind, self.feeds), kind)
        for stage in self._first_stages:
            self.kernel_loader.ready(stage)
        feed.start()
        self.feeds = {**self.feeds, feed.name: feed}  # a new dict, as other threads may be reading the old
        return feed

    def remove(self, feed: Feed) -> Future[None] | None:
        """Its changes are kept for when it is started again. Gives the future of that write."""
        setup = self.setups[feed.name]
        if not setup.started_as:
            raise InputError(f"{feed.name} was named at the start, and stops only with the server")
        setup.started_as = None
        self.feeds = {name: other for name, other in self.feeds.items() if other is not feed}
        feed.stop()
        self.hub.remove_source(feed.name)
        self.snapshots.remove_source(feed.name)
        changes = self._changes.get(feed.name, Changes())
        return self._save(feed.name, changes.model_copy(update={"started_as": None}))

    def remember(self, eye: Eye) -> Future[None] | None:
        """Keep an eye's live changes. Call it on the eye's thread, which puts the writes in order."""
        setup = self.setups[eye.source]
        if not (self.store or setup.started_as):
            return None
        if self.store:
            self.store.visits.set_quota(eye.source, eye.config.keep_days, eye.config.keep_mb)
        return self._save(eye.source, setup.changes(eye))

    def problems(self, only: Feed | None = None) -> dict[str, str]:
        """Current faults, by source, head, stream or sink. A browser source with no page sending is fine."""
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
            for uplink in feed.uplinks:
                if problem := uplink.problem():
                    found[uplink.name] = problem
        for relay in [] if only else self.relays:
            if problem := relay.problem():
                found[relay.name] = problem
        if self.store and not only and (problem := self.store.writer.problem):
            found["--data"] = problem
        return found

    def progress(self) -> dict[str, Any] | None:
        """The stage that is being compiled, and how much of it is done."""
        progress = self.kernel_loader.progress()
        return progress and {"stage": progress[0], "fraction": round(progress[1], 3)}

    def expected_labels(self, source: str) -> list[str]:
        """The labels that the start asks for. They get a count even while none is in view."""
        recipe = self.setups[source].plan.recipe if source in self.setups else self.recipe
        return [*(recipe.config.prefer if recipe.detector else ()), *([FACE] if recipe.config.faces else ())]

    def _make_client_feed(self, name: str, kind: ClientKind) -> Feed:
        return self._make_feed(SourceSetup(SourcePlan(name, kind, self.recipe.without_places()), kind))

    def _make_feed(self, setup: SourceSetup) -> Feed:
        plan = setup.plan
        source = (plan.autotracker and plan.autotracker.head.source) or make_source(
            plan.spec,
            seed=plan.recipe.config.seed,
            fps=plan.fps,
            sound=bool(plan.receivers),
            deinterlace=bool(plan.receivers),
            serving=True,
            camera_size=plan.camera_size,
            certificates=plan.certificates,
        )
        eye = setup.build_eye(self._changes.get(plan.name, Changes()))
        self.setups[plan.name] = setup
        needed: dict[Stage, object] = {
            "lock": eye.targets,
            "recognizer": setup.templates,
            "extras": needs_extras(self.recipe.config, eye.config),
        }
        self._first_stages = self._first_stages | {stage for stage, reason in needed.items() if reason}
        visits = VisitRecorder(self.visits, plan.name)
        kind = kind_of(plan.spec)
        broadcast = None
        if plan.receivers:
            from saccade_server.outputs.stream.broadcast import Broadcast

            broadcast = Broadcast(plan.name, source, plan.receivers)
        return Feed(
            kind, source, eye, self.hub, self._eye_ready, plan.autotracker, visits, self.snapshots, broadcast
        )

    def _save(self, source: str, changes: Changes) -> Future[None] | None:
        """Gives the future of the write that holds these changes, which may be an earlier one."""
        last = self._changes.get(source, Changes())
        self._changes[source] = changes
        if self.store and changes != last:
            self._last_writes[source] = self.store.changes.save(source, changes)
        return self._last_writes.get(source)

    def _remember_soon(self, feed: Feed) -> None:
        with suppress(SaccadeError):  # it has been removed, or is too busy
            feed.send(self.remember)

    def _keep_up(self, store: Store) -> None:
        """Old visits expire, and locks go on learning what their targets look like."""
        while not self._stopping.wait(UPKEEP_INTERVAL_S):
            store.visits.prune()
            for feed in self.feeds.values():
                if feed.latest and any(lock.state == "locked" for lock in feed.latest.locks):
                    self._remember_soon(feed)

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
