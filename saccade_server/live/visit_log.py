"""Live visits: gives each an id and a time, stores it, and then announces it."""

import queue
import threading
from collections.abc import Callable, Collection
from concurrent.futures import Future, wait
from typing import NamedTuple

from saccade_server.config import Config
from saccade_server.events import Visit
from saccade_server.eye import Glance
from saccade_server.live.hub import Hub
from saccade_server.live.store import Store
from saccade_server.live.store.visits import StoredVisit, VisitFilter
from saccade_server.outputs.clock import unix_time
from saccade_server.tracking.visits import VisitReport, VisitTracker

STORE_WAIT_S = 5.0  # news does not wait longer for a slow disk


class _News(NamedTuple):
    visit: StoredVisit
    is_event: bool  # False if only the picture or the duration has changed
    picture: bytes | None
    stored: Future[None] | None


class VisitLog:
    """Safe to call from any thread. A visit is announced once it is on the disk, unless the disk fails."""

    def __init__(self, hub: Hub, store: Store | None) -> None:
        self.thread = threading.Thread(target=self._run, name="visits", daemon=True)
        self.on_picture: Callable[[str], None] | None = None  # is told whose `last_picture` has changed
        self._hub = hub
        self._store = store
        self._lock = threading.Lock()
        self._news: queue.SimpleQueue[_News | None] = queue.SimpleQueue()
        self._last_id = store.visits.last_id if store else 0
        self._open: dict[int, bool] = {}  # by id: False once it has been deleted
        self._last_pictures: dict[str, tuple[int, bytes]] = {}  # by source, with the visit's id
        if store:
            store.visits.on_pruned = self._forget_pictures

    @property
    def wants_pictures(self) -> bool:
        return self._store is not None or self.on_picture is not None

    def stores(self, config: Config) -> bool:
        """Whether the visits of a source with these settings are stored."""
        return bool(self._store and config.keep_days and config.keep_mb)

    def start(self, sources: Collection[str]) -> None:
        """Announce the end of the visits that a crash left open."""
        if store := self._store:
            for source in sources if self.on_picture else ():
                self._recall_picture(store, source)
            for visit in store.visits.left_open:
                self._news.put(_News(visit.model_copy(update={"state": "ended"}), True, None, None))
        self.thread.start()

    def stop(self) -> None:
        """The thread ends once it has announced all that is waiting."""
        self._news.put(None)

    def new_id(self) -> int:
        """The time in milliseconds, so that ids differ across restarts even with no store."""
        with self._lock:
            self._last_id = max(self._last_id + 1, int(unix_time() * 1000) + 1)
            self._open[self._last_id] = True
            return self._last_id

    def add(self, visit: StoredVisit, is_event: bool, picture: bytes | None, config: Config) -> None:
        with self._lock:
            is_kept = self._open.pop(visit.id) if visit.state == "ended" else self._open[visit.id]
            stored = None
            if self._store and is_kept and self.stores(config):
                stored = self._store.visits.save(visit, picture)
            self._news.put(_News(visit, is_event, picture if is_kept else None, stored))

    def last_picture(self, source: str) -> bytes | None:
        """The picture of the source's newest visit."""
        last = self._last_pictures.get(source)
        return last[1] if last else None

    def delete(self, visit_id: int | None) -> Future[None]:
        """Delete one visit, or with None all. One that is still going on is not stored again."""
        assert self._store
        visits = self._store.visits
        with self._lock:
            self._open |= {key: False for key in self._open if visit_id in (None, key)}
            done = visits.delete_all() if visit_id is None else visits.delete(visit_id)
        self._forget_pictures(None if visit_id is None else [visit_id])
        return done

    def _forget_pictures(self, ids: Collection[int] | None) -> None:
        for source, (visit_id, _) in self._last_pictures.copy().items():
            if ids is None or visit_id in ids:
                self._set_picture(source, None)

    def _recall_picture(self, store: Store, source: str) -> None:
        for visit in store.visits.page(VisitFilter(source=source), limit=1):
            if picture := store.visits.picture(visit.id):
                self._set_picture(source, (visit.id, picture))

    def _set_picture(self, source: str, last: tuple[int, bytes] | None) -> None:
        if last:
            self._last_pictures[source] = last
        else:
            self._last_pictures.pop(source, None)
        if self.on_picture:
            self.on_picture(source)

    def _run(self) -> None:
        announced_at = 0.0
        for visit, is_event, picture, stored in iter(self._news.get, None):
            if stored and self._store and not self._store.writer.problem:
                wait([stored], STORE_WAIT_S)
            last = self._last_pictures.get(visit.source, (0, b""))
            if picture and visit.id >= last[0] and picture is not last[1] and self._open.get(visit.id, True):
                self._set_picture(visit.source, (visit.id, picture))
            if is_event:
                announced_at = round(max(unix_time(), announced_at + 1e-5), 6)
                self._hub.announce(Visit(**dict(visit), announced_at=announced_at))


class VisitRecorder:
    """Finds one source's visits, for the log. The eye's thread calls `see`, and any thread `finish`."""

    def __init__(self, log: VisitLog, source: str) -> None:
        self._log = log
        self._source = source
        self._lock = threading.Lock()
        self._tracker = VisitTracker()
        self._config = Config()
        self._epoch = 0.0  # the Unix time at which the scene's time was 0
        self._started: dict[int, tuple[int, float]] = {}  # by the tracker's number: the id and `started_at`

    def see(self, glance: Glance, captured_at: float) -> None:
        with self._lock:
            self._config = glance.config
            self._epoch = captured_at - glance.t
            self._tracker.with_pictures = self._log.wants_pictures
            for report in self._tracker.step(glance.scene, glance.picture, self._config):
                self._record(report)

    def finish(self) -> None:
        """End the visits, as the source has stopped."""
        with self._lock:
            for report in self._tracker.finish():
                self._record(report)

    def occupied_zones(self) -> set[str]:
        with self._lock:
            return self._tracker.occupied_zones()

    def _record(self, report: VisitReport) -> None:
        if report.stage == "started":
            self._started[report.number] = self._log.new_id(), round(self._epoch + report.first_t, 3)
        ended = report.stage == "ended"
        visit_id, started_at = self._started.pop(report.number) if ended else self._started[report.number]
        visit = StoredVisit(
            id=visit_id,
            source=self._source,
            subject=report.subject,
            label=report.label,
            state="ended" if ended else "started",
            started_at=started_at,
            duration_s=round(report.last_t - report.first_t, 3),
            zones=report.zones,
        )
        self._log.add(visit, report.stage != "continues", report.picture, self._config)
