"""What users have changed live, for each source, and its table in the database."""

import sqlite3
from concurrent.futures import Future
from typing import Any, Literal

from pydantic import Field, ValidationError

from saccade_server.events import JsonModel
from saccade_server.live.store.database import DamageError, Database
from saccade_server.live.store.writer import Writer
from saccade_server.ptz import HeadMemory

Templates = Literal["demo", "custom"] | None
ClientKind = Literal["browser", "demo"]


class Changes(JsonModel):
    """Each change is kept with the value that it replaced, as it holds only while that is still given."""

    settings: dict[str, tuple[Any, Any]] = Field(default_factory=dict)
    """By name: the value at the start, and the live one."""
    templates: tuple[Templates, Templates] | None = None
    start_locks: dict[str, str] | None = None
    """A fingerprint of each lock that the start gave. None while no lock has been changed."""
    locks: dict[str, bytes | None] = Field(default_factory=dict, exclude=True)
    """Each lock's file, oldest first. None stands for one of the start's that had not met a frame yet."""
    started_as: ClientKind | None = None
    """The kind of a source that a client started and has not removed."""
    head: HeadMemory | None = None


class ChangeTable:
    def __init__(self, database: Database, writer: Writer) -> None:
        self._writer = writer
        self.by_source = database.read_at_start(_read_all, dict[str, Changes]())
        writer.after_damage.append(lambda: [self.save(*item) for item in self.by_source.copy().items()])

    def save(self, source: str, changes: Changes) -> Future[None]:
        def write(connection: sqlite3.Connection) -> None:
            connection.execute("REPLACE INTO changes VALUES (?, ?)", (source, changes.model_dump_json()))
            connection.execute("DELETE FROM locks WHERE source = ?", (source,))
            rows = [(source, name, npz) for name, npz in changes.locks.items()]
            connection.executemany("INSERT INTO locks VALUES (?, ?, ?)", rows)

        return self._writer.submit(("changes", source), write)


def _read_all(connection: sqlite3.Connection) -> dict[str, Changes]:
    found = {}
    for source, text in connection.execute("SELECT source, json FROM changes").fetchall():
        locks = connection.execute("SELECT name, npz FROM locks WHERE source = ? ORDER BY rowid", (source,))
        try:
            found[source] = Changes.model_validate_json(text).model_copy(update={"locks": dict(locks)})
        except ValidationError as error:
            raise DamageError(f"the changes to {source!r} cannot be read") from error
    return found
