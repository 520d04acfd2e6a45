"""`analyze --visits` and `--snapshots`: a table, with the picture of each row beside it."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from pathlib import Path

from saccade_server.eye import Eye, Glance
from saccade_server.files.atomic import writing
from saccade_server.outputs.sink import compact_json
from saccade_server.outputs.tables.plain import quoted
from saccade_server.snapshot import Snapshot
from saccade_server.tracking.visits import VisitReport, VisitTracker

Stage = Callable[[Path], Path]  # gives a temporary file, which becomes this path if the whole job succeeds


class PictureFolder(ABC):
    TABLE: str
    PICTURE_SUFFIX: str
    COLUMNS: str  # once released, columns may be added at the end, and none may move or go
    VERSION = 1

    def __init__(self, table: Path, source: str, stage: Stage) -> None:
        self._table = table
        self._source = source
        self._stage = stage
        self._staged_table = stage(table)  # now, so that a folder that cannot be written fails at once
        self._rows: list[tuple[float, str]] = []
        self._pictures: set[str] = set()

    @abstractmethod
    def see(self, glance: Glance) -> None: ...

    def finish(self, eye: Eye) -> None:
        """Write the table, once the `eye` has seen the last frame."""
        lines = [self.COLUMNS, *(row for _, row in sorted(self._rows))]
        with writing(self._table):
            self._staged_table.write_bytes("".join(f"{line}\n" for line in lines).encode())
            for path in self._table.parent.iterdir():  # an earlier run may have written more
                is_ours = re.fullmatch(rf"[0-9]+{re.escape(self.PICTURE_SUFFIX)}", path.name)
                if is_ours and path.name not in self._pictures:
                    path.unlink()

    def _add(self, number: int, jpeg: bytes, order: float, **cells: object) -> None:
        """`number` names the picture. Rows are sorted by `order`."""
        picture = self._table.with_name(f"{number:04}{self.PICTURE_SUFFIX}")
        with writing(picture):
            self._stage(picture).write_bytes(jpeg)
        self._pictures.add(picture.name)
        cells |= {"picture": picture.name, "source": self._source, "version": self.VERSION}
        self._rows.append((order, ",".join(_cell(cells[column]) for column in self.COLUMNS.split(","))))


class VisitFolder(PictureFolder):
    TABLE = "visits.csv"
    PICTURE_SUFFIX = ".visit.jpg"
    COLUMNS = "t,duration_s,label,picture,source,subject,zones,version"

    def __init__(self, table: Path, source: str, stage: Stage) -> None:
        super().__init__(table, source, stage)
        self._tracker = VisitTracker()

    def see(self, glance: Glance) -> None:
        self._add_ended(self._tracker.step(glance.scene, glance.picture, glance.config))

    def finish(self, eye: Eye) -> None:
        self._add_ended(self._tracker.finish())
        super().finish(eye)

    def _add_ended(self, reports: list[VisitReport]) -> None:
        for visit in reports:
            if visit.stage == "ended":
                self._add(
                    visit.number,
                    visit.picture or b"",
                    visit.first_t,
                    t=round(visit.first_t, 3),
                    duration_s=round(visit.last_t - visit.first_t, 3),
                    label=visit.label,
                    subject=visit.subject,
                    zones=compact_json(visit.zones),
                )


class SnapshotFolder(PictureFolder):
    TABLE = "snapshots.csv"
    PICTURE_SUFFIX = ".snapshot.jpg"
    COLUMNS = (
        "t,picture,id,source,frame,fixation,x,y,box_left,box_top,box_width,box_height,"
        "subject,kind,label,reason,version"
    )

    def see(self, glance: Glance) -> None:
        self._add_snapshots(glance.snapshots)

    def finish(self, eye: Eye) -> None:
        self._add_snapshots(eye.flush_snapshots())
        super().finish(eye)

    def _add_snapshots(self, snapshots: Iterable[Snapshot]) -> None:
        for snapshot in snapshots:
            box = dict(zip(("box_left", "box_top", "box_width", "box_height"), snapshot.box, strict=True))
            self._add(snapshot.id, snapshot.jpeg, snapshot.id, **dict(snapshot), **box)


FOLDERS: dict[str, type[PictureFolder]] = {"visits": VisitFolder, "snapshots": SnapshotFolder}


def _cell(value: object) -> str:
    return "" if value is None else quoted(value) if isinstance(value, str) else str(value)
