"""The history of visits: a row and a picture for each, read in pages and deleted oldest first."""

import json
import os
import shutil
import sqlite3
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

from saccade_server.errors import UnavailableError
from saccade_server.events import JsonModel
from saccade_server.files.atomic import atomic_write
from saccade_server.live.store.database import DamageError, Database, is_damage
from saccade_server.live.store.writer import Writer

ROW_BYTES = 512  # about what a visit takes in the database, with its indexes
BATCH = 200  # visits deleted in one write, so that other writes need not wait long
DAY_S = 86400
_COLUMNS = "id, visits.source, subject, visits.label, state, visits.started_at, duration_s, zones"

T = TypeVar("T")


class StoredVisit(JsonModel):
    """A subject's stay. The fields are those of the `visit` event."""

    id: int
    source: str
    subject: int
    label: str
    state: Literal["started", "ended"]
    started_at: float
    duration_s: float
    zones: tuple[str, ...]


class VisitFilter(NamedTuple):
    source: str | None = None
    label: str | None = None
    zone: str | None = None
    since: float | None = None  # of `started_at`, inclusive
    until: float | None = None  # exclusive
    before: int | None = None  # the id of the last visit of the page before


class VisitTable:
    """Methods that change it return at once. The others read the disk, on the caller's thread."""

    def __init__(self, database: Database, writer: Writer) -> None:
        self.on_pruned: Callable[[Collection[int]], None] = lambda ids: None
        self._database = database
        self._writer = writer
        self._quotas: dict[str, tuple[float, float]] = {}
        self.last_id, self.left_open = database.read_at_start(_read_start, (0, list[StoredVisit]()))
        self.tidied = writer.submit("tidy", self._tidy_after_crash)
        writer.after_damage.append(self.prune)

    def save(self, visit: StoredVisit, picture: bytes | None) -> Future[None]:
        """Add a visit or update it. The picture is written first, so that no row lacks one."""

        def write(connection: sqlite3.Connection) -> None:
            if picture:
                self._write_picture(visit.id, picture)
            insert_visit(connection, visit, len(picture or b""))
            if self._is_over_quota(connection, visit.source):
                self.prune(visit.source)

        return self._writer.submit(("visit", visit.id), write, expendable=True)

    def delete(self, visit_id: int) -> Future[None]:
        return self._writer.submit(("visit", visit_id), lambda db: self._delete(db, [visit_id]))

    def delete_all(self) -> Future[None]:
        def write(connection: sqlite3.Connection) -> None:
            with suppress(FileNotFoundError):
                shutil.rmtree(self._database.pictures)
            connection.execute("DELETE FROM listings")
            connection.execute("DELETE FROM visits")
            _commit_and_wipe_log(connection)

        self._writer.discard(lambda key: isinstance(key, tuple) and key[0] == "visit")
        return self._writer.submit("delete all", write)

    def set_quota(self, source: str, keep_days: float, keep_mb: float) -> None:
        if self._quotas.get(source) != (keep_days, keep_mb):
            self._quotas = {**self._quotas, source: (keep_days, keep_mb)}
            self.prune(source)  # at a start, the others still have the limits of the last run

    def prune(self, source: str | None = None) -> Future[None]:
        """Delete the visits that are too old, or for which there is no room. None stands for all sources."""
        return self._writer.submit(("prune", source), lambda connection: self._prune(connection, source))

    def page(self, wanted: VisitFilter, limit: int) -> list[StoredVisit]:
        """Newest first."""
        return self._read(lambda connection: read_page(connection, wanted, limit), [])

    def choices(self) -> dict[str, list[str]]:
        """The sources, labels and zones that occur in the history."""
        return {f"{name}s": self._read(_distinct(name), []) for name in ("source", "label", "zone")}

    def get(self, visit_id: int) -> StoredVisit | None:
        query = f"SELECT {_COLUMNS} FROM visits WHERE id = ?"
        return self._read(lambda db: next(map(_visit, db.execute(query, (visit_id,)).fetchall()), None), None)

    def picture(self, visit_id: int) -> bytes | None:
        with suppress(OSError, OverflowError, ValueError):  # an id can be too large for a date
            return self._picture_path(visit_id).read_bytes()
        return None

    def _read(self, query: Callable[[sqlite3.Connection], T], empty: T) -> T:
        try:
            return self._database.read(query, empty)
        except sqlite3.Error as error:
            if is_damage(error):
                self._writer.submit("reread", query)  # the writer sets it aside, if it finds the same
            raise UnavailableError(f"cannot read the history: {error}; see /healthz") from error

    def _picture_path(self, visit_id: int) -> Path:
        """An id is a time in milliseconds, so each UTC day gets a folder."""
        day = time.strftime("%Y-%m-%d", time.gmtime(visit_id // 1000))
        return self._database.pictures / day / f"{visit_id}.jpg"

    def _write_picture(self, visit_id: int, picture: bytes) -> None:
        path = self._picture_path(visit_id)
        with suppress(FileNotFoundError):
            if path.read_bytes() == picture:
                return
        for folder in (self._database.pictures, path.parent):
            folder.mkdir(0o700, exist_ok=True)
        with atomic_write(path, mode=0o600) as temporary:
            temporary.write_bytes(picture)

    def _delete(self, connection: sqlite3.Connection, ids: Sequence[int]) -> None:
        """The pictures go first, which also makes room on a full disk."""
        paths = [self._picture_path(visit_id) for visit_id in ids]
        for path in paths:
            path.unlink(missing_ok=True)
        for folder in {path.parent for path in paths}:
            with suppress(OSError):  # it is not empty
                folder.rmdir()
        connection.executemany("DELETE FROM visits WHERE id = ?", [(visit_id,) for visit_id in ids])
        _commit_and_wipe_log(connection)

    def _is_over_quota(self, connection: sqlite3.Connection, source: str) -> bool:
        query = "SELECT 1 FROM quotas WHERE source = ? AND bytes > keep_mb * 1e6"
        return bool(connection.execute(query, (source,)).fetchone())

    def _prune(self, connection: sqlite3.Connection, only: str | None) -> None:
        for source, quota in self._quotas.items():
            connection.execute(
                "INSERT INTO quotas (source, keep_days, keep_mb) VALUES (?1, ?2, ?3) ON CONFLICT (source) DO "
                "UPDATE SET keep_days = ?2, keep_mb = ?3 WHERE keep_days IS NOT ?2 OR keep_mb IS NOT ?3",
                (source, *quota),
            )
        query = (
            "SELECT source, keep_days, keep_mb, bytes - keep_mb * 1e6 FROM quotas "
            "WHERE keep_mb IS NOT NULL AND source = coalesce(?, source)"
        )
        expired = []
        for source, keep_days, keep_mb, excess_bytes in connection.execute(query, (only,)).fetchall():
            oldest = connection.execute(
                "SELECT id, visits.started_at + duration_s, bytes FROM listings JOIN visits ON id = visit "
                "WHERE zone = '' AND listings.source = ? AND (state = 'ended' OR ?) "
                "ORDER BY listings.started_at LIMIT ?",
                (source, not (keep_days and keep_mb), BATCH),
            )
            for visit_id, ended_at, size in oldest.fetchall():
                if excess_bytes > 0 or ended_at < time.time() - keep_days * DAY_S:
                    expired.append(visit_id)
                    excess_bytes -= size
        if expired:
            self._delete(connection, expired)
            self.on_pruned(expired)
            self.prune(only)

    def _tidy_after_crash(self, connection: sqlite3.Connection) -> None:
        """Close the visits that were open, and delete a picture whose row was never written."""
        ids = [(visit.id,) for visit in self.left_open]
        connection.executemany("UPDATE visits SET state = 'ended' WHERE id = ?", ids)
        for folder in sorted(self._database.pictures.glob("????-??-??"))[-2:]:
            for name in os.listdir(folder):  # noqa: PTH208 - a busy day has too many to make a Path of each
                stem = name.removesuffix(".jpg")
                is_new = stem.isdecimal() and len(stem) < 18 and int(stem) > self.last_id
                if name.endswith(".part") or (is_new and not self.get(int(stem))):
                    (folder / name).unlink()


def insert_visit(connection: sqlite3.Connection, visit: StoredVisit, picture_bytes: int) -> None:
    connection.execute("DELETE FROM visits WHERE id = ?", (visit.id,))  # REPLACE would fire no trigger
    row = {**dict(visit), "zones": json.dumps(visit.zones), "bytes": picture_bytes + ROW_BYTES}
    connection.execute(f"INSERT INTO visits ({', '.join(row)}) VALUES (:{', :'.join(row)})", row)
    listings = [(visit.id, zone, visit.source, visit.label, visit.started_at) for zone in ("", *visit.zones)]
    connection.executemany("INSERT INTO listings VALUES (?, ?, ?, ?, ?)", listings)


def read_page(connection: sqlite3.Connection, wanted: VisitFilter, limit: int) -> list[StoredVisit]:
    values = {**wanted._asdict(), "zone": wanted.zone or "", "limit": limit}
    tests = {
        "zone": "zone = :zone",
        "source": "listings.source = :source",
        "label": "listings.label = :label",
        "since": "listings.started_at >= :since",
        "until": "listings.started_at < :until",
    }
    if wanted.before is not None:
        # If that visit has been deleted, its id still tells when it was announced, soon after its start.
        row = connection.execute("SELECT started_at FROM visits WHERE id = :before", values).fetchone()
        values["edge"] = row[0] if row else wanted.before / 1000
        if wanted.until is None or values["edge"] < wanted.until:  # an index can use only one upper bound
            del tests["until"]
            tests["edge"] = "(listings.started_at, visit) < (:edge, :before)"
    where = " AND ".join(test for name, test in tests.items() if values[name] is not None)
    query = f"SELECT {_COLUMNS} FROM listings CROSS JOIN visits ON id = visit WHERE {where}"
    rows = connection.execute(f"{query} ORDER BY listings.started_at DESC, visit DESC LIMIT :limit", values)
    return [_visit(row) for row in rows]


def _distinct(column: str) -> Callable[[sqlite3.Connection], list[str]]:
    """Hops through an index from one value to the next, where DISTINCT would read every row."""
    within = "" if column == "zone" else "zone = '' AND"
    query = f"SELECT min({column}) FROM listings WHERE {within} {column} > ?"

    def read(connection: sqlite3.Connection) -> list[str]:
        values = [""]
        while (value := connection.execute(query, values[-1:]).fetchone()[0]) is not None:
            values.append(value)
        return values[1:]

    return read


def _read_start(connection: sqlite3.Connection) -> tuple[int, list[StoredVisit]]:
    """The highest id, and the visits that have not ended."""
    (last_id,) = connection.execute("SELECT coalesce(max(id), 0) FROM visits").fetchone()
    rows = connection.execute(f"SELECT {_COLUMNS} FROM visits WHERE state = 'started'")
    return last_id, [_visit(row) for row in rows]


def _visit(row: tuple[Any, ...]) -> StoredVisit:
    try:
        values = *row[:-1], json.loads(row[-1])
        return StoredVisit(**dict(zip(StoredVisit.model_fields, values, strict=True)))
    except (ValueError, TypeError) as error:
        raise DamageError(f"visit {row[0]} cannot be read") from error


def _commit_and_wipe_log(connection: sqlite3.Connection) -> None:
    """The write-ahead log would otherwise keep copies of deleted rows."""
    connection.commit()
    connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
