"""The data folder of `serve --data`: one SQLite database, and the visits' pictures beside it.

`database` owns the files and the schema, and `writer` is the one thread that changes them. `changes` and
`visits` hold the queries for what users changed live, and for the history.
"""

from pathlib import Path

from saccade_server.live.store.changes import ChangeTable
from saccade_server.live.store.database import Database
from saccade_server.live.store.visits import VisitTable
from saccade_server.live.store.writer import Writer


class Store:
    """Raises SaccadeError if the folder cannot be used. Writes wait in memory until `writer` is started."""

    def __init__(self, folder: Path) -> None:
        self.database = Database(folder)
        self.writer = Writer(self.database)
        self.changes = ChangeTable(self.database, self.writer)
        self.visits = VisitTable(self.database, self.writer)
