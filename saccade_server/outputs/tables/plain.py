"""Events as JSON Lines, and as a CSV table with one row for each frame."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from saccade_server.events import Event, Fixation, Gaze, Hello, Lock, Recognition, Saccade
from saccade_server.outputs.locks import leading_lock
from saccade_server.outputs.sink import Create, FileSink, compact_json

# Released: columns may be added at the end, and none may move or go.
COLUMNS = (
    *("source", "frame", "t", "time_ms", "x", "y", "nx", "ny", "mode"),
    *("fixation_id", "cause", "strength", "amplitude_px", "fixation_duration_s"),
    *("fovea_left", "fovea_top", "fovea_width", "fovea_height"),
    *("direction_deg", "pan_deg", "tilt_deg"),
    *("target", "lock_state", "lock_x", "lock_y", "lock_width", "lock_height", "lock_confidence"),
    *("label", "label_x", "label_y", "label_confidence"),
    *("captured_at", "width", "height", "protocol"),
    *("crop_left", "crop_top", "crop_width", "crop_height"),
    *("subject", "subject_label", "subjects", "locks"),
)
CSV_HEADER = (",".join(COLUMNS) + "\n").encode()

_FREE_TEXT_COLUMNS = ("source", "target", "label", "subject_label", "subjects", "locks")
_LOCK_FIELDS = ("state", "x", "y", "width", "height", "confidence")
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # Excel also takes the full-width forms


def escape_formula(name: str) -> str:
    """Prefix an apostrophe if a spreadsheet would run the text as a formula (CSV injection)."""
    risky = name.lstrip().startswith(_FORMULA_STARTS) or name.startswith(("\t", "\r", "\n"))
    return "'" + name if risky else name


def quoted(text: str) -> str:
    """A CSV cell of free text. It is always quoted, for spreadsheets that split at semicolons too."""
    return '"' + escape_formula(text).replace('"', '""') + '"'


class JsonLines(FileSink):
    """One event to a line, in the same JSON as on the WebSocket."""

    def _write(self, events: Sequence[Event]) -> None:
        self._file.write("".join([event.to_json() + "\n" for event in events]).encode())


class Csv(FileSink):
    """One row for each gaze event, which ends a frame, with the frame's other events in further columns."""

    def __init__(self, path: Path, create: Create, header: bool = True) -> None:
        super().__init__(path, create)
        self._header = header
        self._carried_cells: dict[str, dict[str, Any]] = defaultdict(dict)  # by source; kept across rows
        self._frame_cells: dict[str, dict[str, Any]] = defaultdict(dict)  # by source; for the next row only

    def _start(self) -> None:
        if self._header:
            self._file.write(CSV_HEADER)

    def _write(self, events: Sequence[Event]) -> None:
        for event in events:
            carried = self._carried_cells[event.source]
            cells = self._frame_cells[event.source]
            match event:
                case Gaze():
                    cells.update(_lock_cells(cells.pop("locks", []), event))
                    self._write_row({**carried, **self._frame_cells.pop(event.source), **_gaze_cells(event)})
                case Hello():
                    carried.update(width=event.width, height=event.height, protocol=event.protocol)
                case Fixation():
                    carried.update(fixation_id=event.id, cause=event.cause, strength=event.strength)
                case Saccade() if "amplitude_px" not in cells:  # a correction may follow on the same frame
                    cells.update(
                        amplitude_px=event.amplitude_px, fixation_duration_s=event.fixation_duration_s
                    )
                case Lock():
                    cells.setdefault("locks", []).append(event)
                case Recognition():
                    cells.update(_cells(event, "label", "x", "y", "confidence"), label=event.label)

    def _write_row(self, row: dict[str, Any]) -> None:
        for column in _FREE_TEXT_COLUMNS:
            if row.get(column) is not None:
                row[column] = quoted(row[column])
        cells = ["" if value is None else str(value) for value in map(row.get, COLUMNS)]
        self._file.write((",".join(cells) + "\n").encode())


def _cells(event: Event, prefix: str, *fields: str) -> dict[str, Any]:
    return {f"{prefix}_{field}": getattr(event, field) for field in fields}


def _gaze_cells(gaze: Gaze) -> dict[str, Any]:
    fovea = zip(("fovea_left", "fovea_top", "fovea_width", "fovea_height"), gaze.fovea, strict=True)
    cells = {**vars(gaze), **dict(fovea), "time_ms": round(gaze.t * 1000, 3)}
    if gaze.crop:
        cells.update(zip(("crop_left", "crop_top", "crop_width", "crop_height"), gaze.crop, strict=True))
    if gaze.subjects:
        cells["subject_label"] = next((each.label for each in gaze.subjects if each.id == gaze.subject), None)
        cells["subjects"] = compact_json([each.model_dump() for each in gaze.subjects])
    return cells


def _lock_cells(locks: list[Lock], gaze: Gaze) -> dict[str, Any]:
    """The plain columns tell of the target with the gaze, or else the newest; `locks` of all of several."""
    main = leading_lock(locks, gaze)
    if main is None:
        return {}
    cells = {"target": main.target, **_cells(main, "lock", *_LOCK_FIELDS)}
    if len(locks) > 1:
        cells["locks"] = compact_json([lock.model_dump(include={"target", *_LOCK_FIELDS}) for lock in locks])
    return cells
