"""The files of a data folder: its lock, the database's schema and version, and what to do about damage."""

import logging
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TypeVar

from saccade_server.errors import InputError, OutputError
from saccade_server.files.atomic import writing

VERSION = 1
APPLICATION_ID = 0x53414343  # "SACC", which tells our database from another program's
FILE = "saccade.sqlite3"
PICTURES = "visit-pictures"
LOCK_FILE = "saccade.lock"
LOCK_WAIT_S = 1.0  # a server that has just been killed may take a moment to let go
BUSY_WAIT_S = 5.0  # for another program, such as a backup

# The script at index N takes a database from version N to N + 1. A released script never changes.
MIGRATIONS = (
    """
    CREATE TABLE changes (source TEXT PRIMARY KEY, json TEXT NOT NULL);
    CREATE TABLE locks (source TEXT NOT NULL, name TEXT NOT NULL, npz BLOB, PRIMARY KEY (source, name));
    CREATE TABLE visits (
        id INTEGER PRIMARY KEY,
        source TEXT NOT NULL,
        subject INTEGER NOT NULL,
        label TEXT NOT NULL,
        state TEXT NOT NULL,
        started_at REAL NOT NULL,
        duration_s REAL NOT NULL,
        zones TEXT NOT NULL,
        bytes INTEGER NOT NULL
    );
    CREATE INDEX open_visits ON visits (id) WHERE state = 'started';

    -- A row for each zone of a visit, and one with the zone ''. Every mix of filters then has an index.
    CREATE TABLE listings (
        visit INTEGER NOT NULL REFERENCES visits ON DELETE CASCADE,
        zone TEXT NOT NULL,
        source TEXT NOT NULL,
        label TEXT NOT NULL,
        started_at REAL NOT NULL,
        PRIMARY KEY (visit, zone)
    ) WITHOUT ROWID;
    CREATE INDEX by_zone ON listings (zone, started_at, visit);
    CREATE INDEX by_source ON listings (zone, source, started_at, visit);
    CREATE INDEX by_label ON listings (zone, label, started_at, visit);
    CREATE INDEX by_source_and_label ON listings (zone, source, label, started_at, visit);

    -- Each source's limits, which outlast it, and the running total of its visits' bytes.
    CREATE TABLE quotas (
        source TEXT PRIMARY KEY, keep_days REAL, keep_mb REAL, bytes INTEGER NOT NULL DEFAULT 0
    );
    CREATE TRIGGER visit_added AFTER INSERT ON visits BEGIN
        INSERT INTO quotas (source, bytes) VALUES (new.source, new.bytes)
        ON CONFLICT (source) DO UPDATE SET bytes = bytes + new.bytes;
    END;
    CREATE TRIGGER visit_deleted AFTER DELETE ON visits BEGIN
        UPDATE quotas SET bytes = bytes - old.bytes WHERE source = old.source;
    END;
    """,
)

T = TypeVar("T")
log = logging.getLogger(__name__)


class DamageError(sqlite3.DatabaseError):
    """The database opens, but its contents make no sense."""


def is_damage(error: BaseException) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, DamageError) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


@contextmanager
def decoding() -> Iterator[None]:
    """Text that is not UTF-8 is damage too, whether in a row or quoted by SQLite's own message."""
    try:
        yield
    except (UnicodeDecodeError, sqlite3.OperationalError) as error:
        if hasattr(error, "sqlite_errorcode"):  # it comes from SQLite, and not from Python's decoder
            raise
        raise DamageError("it holds garbled text") from error


class Database:
    """Holds the folder's lock for as long as the process lives. Each thread makes its own connection."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / FILE
        self.pictures = folder / PICTURES
        self.notice: str | None = None  # says where a damaged database was put
        self._identity: os.stat_result | None = None  # of the file that is being written
        with writing(folder):
            if folder.exists() and not folder.is_dir():
                raise InputError(f"--data needs a folder, and {folder} is a file")
            folder.mkdir(0o700, parents=True, exist_ok=True)
            if not any(folder.iterdir()):
                with suppress(PermissionError):  # a container's volume may belong to root
                    folder.chmod(0o700)
            header = self._header()
            if header.startswith(b"SQLite format 3\0") and _number(header, 68) == APPLICATION_ID:
                self._refuse_newer(_number(header, 60))
            self._lock = self._take_lock()
            if not header and self.pictures.exists():
                self.set_aside("it is empty or missing")
            _create_private(self.path)
        self.read_at_start(self._check_schema, None)

    def connect(self) -> sqlite3.Connection:
        """A connection for writing, to a database of the current version."""
        _create_private(self.path)
        self._identity = self.path.stat()
        connection = sqlite3.connect(self.path, BUSY_WAIT_S)
        try:
            version = self._check_version(connection)
            for number, script in enumerate(MIGRATIONS[version:], version + 1):
                stamp = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {number};"
                connection.executescript(f"BEGIN; {script} {stamp} COMMIT;")
            # FULL makes each commit outlast a power cut, and secure_delete wipes what users delete.
            for setting in (
                "journal_mode = WAL",
                "synchronous = FULL",
                "foreign_keys = 1",
                "secure_delete = 1",
            ):
                connection.execute(f"PRAGMA {setting}")
        except BaseException:
            connection.close()
            raise
        return connection

    def check_in_place(self) -> None:
        """SQLite would go on writing to a deleted file, and report success."""
        with suppress(FileNotFoundError):
            if not self._identity or os.path.samestat(self._identity, self.path.stat()):
                return
        raise OutputError(f"{self.path} was deleted or replaced, so nothing is kept; restart the server")

    def read(self, query: Callable[[sqlite3.Connection], T], empty: T) -> T:
        """Run a query on any thread. It gives `empty` if the writer has yet to make the tables."""
        if not self.path.exists():
            return empty
        address = f"{self.path.absolute().as_uri()}?mode=ro"
        with decoding(), closing(sqlite3.connect(address, BUSY_WAIT_S, uri=True)) as connection:
            return query(connection) if self._check_version(connection) else empty

    def read_at_start(self, query: Callable[[sqlite3.Connection], T], empty: T) -> T:
        """As `read`, but a damaged database is set aside, and any other fault stops the start."""
        try:
            try:
                return self.read(query, empty)
            except sqlite3.OperationalError as error:
                if is_damage(error) or error.sqlite_errorcode == sqlite3.SQLITE_ERROR:  # a table is missing
                    raise DamageError(error) from error
                return self._read_without_writing(query, empty)
        except sqlite3.Error as error:
            if not is_damage(error):
                raise OutputError(
                    f"cannot read {self.path}: {error}; check its rights and the disk"
                ) from error
            with writing(self.folder):
                self.set_aside(str(error))
            return empty

    def set_aside(self, reason: str) -> None:
        """Move the database and its pictures into a folder of their own, so that they can be recovered."""
        stem = time.strftime("damaged-%Y%m%d-%H%M%S")
        names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
        aside = next(path for name in names if not (path := self.folder / name).exists())
        aside.mkdir(0o700)
        # The database goes last, so that a crash in between cannot pair its log with a new one.
        for name in (PICTURES, f"{FILE}-wal", f"{FILE}-shm", f"{FILE}-journal", FILE):
            with suppress(FileNotFoundError):
                (self.folder / name).rename(aside / name)
        self._identity = None
        self.notice = f"{self.path} is damaged ({reason}); it was moved to {aside}, and a new one begun"
        log.warning("%s", self.notice)

    def _read_without_writing(self, query: Callable[[sqlite3.Connection], T], empty: T) -> T:
        """For a full disk, or after a crash in a migration. An exclusive connection needs no index file."""
        with decoding(), closing(sqlite3.connect(self.path, BUSY_WAIT_S)) as connection:
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
            return query(connection) if self._check_version(connection) else empty

    def _check_version(self, connection: sqlite3.Connection) -> int:
        """The schema's version, which is 0 for a new file."""
        query = (
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        )
        application, version, tables = connection.execute(query).fetchone()
        if tables and (application != APPLICATION_ID or version < 1):
            raise DamageError("it is another program's database")
        self._refuse_newer(version)
        return version if tables else 0

    def _check_schema(self, connection: sqlite3.Connection) -> None:
        """A garbled name in the schema passes SQLite's own checks, and then fails every write."""
        query = "SELECT name, sql FROM sqlite_master"
        with closing(sqlite3.connect(":memory:")) as sound:
            sound.executescript("".join(MIGRATIONS[: self._check_version(connection)]))
            wrong = set(sound.execute(query)) - set(connection.execute(query))
        if wrong:
            raise DamageError(f"{min(name for name, _ in wrong)} is missing or altered")

    def _refuse_newer(self, version: int) -> None:
        if version > VERSION:
            raise InputError(
                f"{self.path} has the newer version {version}, and this release reads up to {VERSION}; "
                "upgrade saccade-server, or give --data another folder"
            )

    def _header(self) -> bytes:
        """Read without SQLite, which would add files beside a database that we may have to refuse."""
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            return file.read(100)
        return b""

    def _take_lock(self) -> sqlite3.Connection:
        """SQLite's own file lock works on every system, and ends with its process."""
        path = self.folder / LOCK_FILE
        _create_private(path)
        lock = sqlite3.connect(path, LOCK_WAIT_S, isolation_level=None, check_same_thread=False)
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
        except sqlite3.Error as error:
            lock.close()
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                advice = "stop it, or give this one another --data folder"
                raise InputError(f"another server is using {self.folder}; {advice}") from None
            raise OutputError(f"cannot lock {path}: {error}; delete that file, and check the disk") from error
        return lock

    def close(self) -> None:
        self._lock.close()


def _number(header: bytes, offset: int) -> int:
    return int.from_bytes(header[offset : offset + 4], "big")


def _create_private(path: Path) -> None:
    """SQLite gives its other files the same rights. Closing a file drops its locks, so only create it."""
    try:
        os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o600))
    except FileExistsError:
        if path.stat().st_mode & 0o077:
            with suppress(PermissionError):
                path.chmod(0o600)
