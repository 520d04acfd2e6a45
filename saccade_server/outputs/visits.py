"""`analyze --visits`: a table of a recording's visits, with each one's best picture beside it."""

import re
from collections.abc import Callable
from pathlib import Path

from saccade_server.eye import Glance
from saccade_server.files.atomic import writing
from saccade_server.outputs.sink import compact_json
from saccade_server.outputs.tables.plain import quoted
from saccade_server.tracking.visits import VisitReport, VisitTracker

TABLE = "visits.csv"
PICTURE_SUFFIX = ".visit.jpg"
VERSION = 1
# Released: columns may be added at the end, and none may move or go.
COLUMNS = ("t", "duration_s", "label", "picture", "source", "subject", "zones", "version")


class VisitFolder:
    """`stage` gives a temporary file, which becomes the given path if the whole job succeeds."""

    def __init__(self, table: Path, source: str, stage: Callable[[Path], Path]) -> None:
        self._table = table
        self._source = source
        self._stage = stage
        self._staged_table = stage(table)  # now, so that a folder that cannot be written fails at once
        self._tracker = VisitTracker()
        self._rows: list[tuple[float, str]] = []
        self._pictures: set[str] = set()

    def see(self, glance: Glance) -> None:
        self._add(self._tracker.step(glance.scene, glance.picture, glance.config))

    def finish(self) -> None:
        self._add(self._tracker.finish())
        lines = [",".join(COLUMNS), *(row for _, row in sorted(self._rows))]
        with writing(self._table):
            self._staged_table.write_bytes("".join(f"{line}\n" for line in lines).encode())
            for path in self._table.parent.iterdir():  # an earlier run may have found more visits
                if (
                    re.fullmatch(rf"[0-9]+{re.escape(PICTURE_SUFFIX)}", path.name)
                    and path.name not in self._pictures
                ):
                    path.unlink()

    def _add(self, reports: list[VisitReport]) -> None:
        for visit in reports:
            if visit.stage != "ended":
                continue
            picture = self._table.with_name(f"{visit.number:04}{PICTURE_SUFFIX}")
            with writing(picture):
                self._stage(picture).write_bytes(visit.picture or b"")
            self._pictures.add(picture.name)
            times = round(visit.first_t, 3), round(visit.last_t - visit.first_t, 3)
            zones = quoted(compact_json(visit.zones))
            cells = (
                *times,
                quoted(visit.label),
                picture.name,
                quoted(self._source),
                visit.subject,
                zones,
                VERSION,
            )
            self._rows.append((visit.first_t, ",".join(map(str, cells))))
