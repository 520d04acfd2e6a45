"""The one thread that writes to the data folder, so that a full or slow disk holds up nothing else."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from contextlib import suppress
from typing import NamedTuple

from saccade_server.errors import OutputError, SaccadeError
from saccade_server.live.store.database import DamageError, Database, decoding, is_damage

SLOW_S = 2.0  # a write that takes longer shows as a problem
RETRY_S = 2.0
MAX_WAITING = 1000  # writes; each may hold a picture

Write = Callable[[sqlite3.Connection], object]
log = logging.getLogger(__name__)


class _Waiting(NamedTuple):
    write: Write
    tried: list[Future[None]]
    expendable: bool


class Writer:
    """Each write is one transaction, and must be safe to repeat: one that fails is retried until it works."""

    def __init__(self, database: Database) -> None:
        self.thread = threading.Thread(target=self._run, name="store", daemon=True)
        self.after_damage: list[Callable[[], object]] = []  # these refill a new database from memory
        self._database = database
        self._connection: sqlite3.Connection | None = None
        self._changed = threading.Condition()
        self._waiting: dict[Hashable, _Waiting] = {}
        self._has_news = self._stopping = False
        self._fault: str | None = None
        self._busy_since: float | None = None

    @property
    def problem(self) -> str | None:
        since = self._busy_since
        if not self._fault and since is not None and time.monotonic() - since > SLOW_S:
            return (
                f"a write to {self._database.folder} has taken over {SLOW_S:g} s; the disk is slow or stuck"
            )
        return self._fault

    def start(self) -> None:
        self.submit("open", lambda connection: None)
        self.thread.start()
        threading.Thread(target=self.check, name="store check", daemon=True).start()

    def stop(self) -> None:
        """The thread ends once it has tried all that is waiting."""
        with self._changed:
            self._stopping = self._has_news = True
            self._changed.notify()

    def submit(self, key: Hashable, write: Write, *, expendable: bool = False) -> Future[None]:
        """Never blocks. A write replaces a waiting one with its key, and the future tells of its first try.

        If too many are waiting, the oldest `expendable` one is dropped.
        """
        tried: Future[None] = Future()
        tried.set_running_or_notify_cancel()  # so that a waiter who leaves cannot cancel it
        with self._changed:
            earlier = self._waiting.pop(key, None)
            self._waiting[key] = _Waiting(write, [*(earlier.tried if earlier else ()), tried], expendable)
            if len(self._waiting) > MAX_WAITING:
                oldest = next((key for key, each in self._waiting.items() if each.expendable), None)
                self.discard(lambda key: key == oldest)
            self._has_news = True
            self._changed.notify()
        return tried

    def discard(self, is_void: Callable[[Hashable], bool]) -> None:
        """Drop the waiting writes whose keys pass this test."""
        with self._changed:
            for key in list(filter(is_void, self._waiting)):
                _resolve(self._waiting.pop(key).tried, None)

    def check(self) -> None:
        """Read the whole database, and have it set aside if it is damaged. This is slow, if it is large."""
        try:
            self._database.read(_check_pages, None)
        except sqlite3.Error as error:
            if is_damage(error):
                self.submit("check", _check_pages)

    def _run(self) -> None:
        stopping = False
        while not stopping:
            with self._changed:
                self._changed.wait_for(lambda: self._has_news, RETRY_S if self._waiting else None)
                self._has_news = False
                stopping = self._stopping
                keys = list(self._waiting)
            first_fault = None
            for key in keys:
                fault = self._attempt(key, first_fault)
                first_fault = first_fault or fault
            self._fault = first_fault
        self._disconnect()

    def _attempt(self, key: Hashable, earlier_fault: str | None) -> str | None:
        """Gives the reason, if the write failed. After a fault, the many expendable ones are not tried."""
        with self._changed:
            if (waiting := self._waiting.get(key)) is None:
                return None
            tried = waiting.tried.copy()
            waiting.tried.clear()
        fault = earlier_fault if waiting.expendable else None
        self._busy_since = time.monotonic()
        try:
            if not fault:
                self._commit(waiting.write)
        except Exception as error:
            self._disconnect()
            fault = self._describe(error)
            if not self._fault:
                log.error("--data: %s", fault)
                self._fault = fault
        self._busy_since = None
        with self._changed:
            if not fault and self._waiting.get(key) is waiting:
                del self._waiting[key]
        _resolve(tried, fault)
        return fault

    def _commit(self, write: Write, may_start_afresh: bool = True) -> None:
        try:
            self._database.check_in_place()
            with decoding():
                self._connection = self._connection or self._database.connect()
                with self._connection:
                    write(self._connection)
        except sqlite3.Error as error:
            if not (may_start_afresh and is_damage(error)):
                raise
            self._disconnect()
            self._database.set_aside(str(error))
            for refill in self.after_damage:
                refill()
            self._commit(write, may_start_afresh=False)

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            with suppress(sqlite3.Error):
                connection.close()

    def _describe(self, error: Exception) -> str:
        if isinstance(error, SaccadeError):
            return str(error)
        reason = getattr(error, "strerror", None) or error
        return f"cannot write to {self._database.folder}: {reason}; check its rights and the free space"


def _check_pages(connection: sqlite3.Connection) -> None:
    if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise DamageError(verdict.splitlines()[-1])


def _resolve(futures: list[Future[None]], fault: str | None) -> None:
    for future in futures:
        if fault:
            future.set_exception(OutputError(fault))
        else:
            future.set_result(None)
