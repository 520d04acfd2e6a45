"""Gaze as a BIDS 1.11 eye-tracking recording: samples, events, and a sidecar for each."""

import json
import re
import unicodedata
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

from saccade_server import __version__
from saccade_server.errors import OutputError
from saccade_server.events import PROTOCOL, Event, Fixation, Gaze, Hello, Recognition, Saccade
from saccade_server.files.atomic import atomic_write, writing
from saccade_server.outputs.sink import FileSink
from saccade_server.outputs.tables.plain import escape_formula

BIDS_VERSION = "1.11.0"
SUFFIX = ".tsv.gz"
DESCRIPTION = "dataset_description.json"

_ORIGIN = "the centre of the top-left pixel"
_SAMPLE_COLUMNS = {
    "timestamp": {"Description": "Time since the source's first frame.", "Units": "s"},
    "x_coordinate": {"Description": f"Gaze, rightward from {_ORIGIN}.", "Units": "pixel"},
    "y_coordinate": {"Description": f"Gaze, downward from {_ORIGIN}.", "Units": "pixel"},
}
_EVENT_COLUMNS = {
    "onset": {"Description": "When the event began, on the samples' clock.", "Units": "s"},
    "duration": {"Description": "A saccade or a recognition takes no time.", "Units": "s"},
    "trial_type": {"Description": "fixation, saccade or recognition."},
    "message": {"Description": "The cause of a fixation, or the label of a recognition."},
    "x": {"Description": "Where the gaze landed, or the pattern's centre.", "Units": "pixel"},
    "y": {"Description": "Where the gaze landed, or the pattern's centre.", "Units": "pixel"},
    "amplitude": {"Description": "The length of a saccade.", "Units": "pixel"},
}


def bids_files(samples: Path) -> list[Path]:
    """The samples' file, then its sidecar, the events' file and its sidecar."""
    stem = re.sub(r"\.tsv\.gz$", "", samples.name, flags=re.IGNORECASE)
    events = stem.removesuffix("_physio") + "_physioevents"
    return [samples, *map(samples.with_name, (stem + ".json", events + SUFFIX, events + ".json"))]


def bids_label(name: str) -> str:
    """The name in the letters and digits that BIDS allows."""
    return re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", name))[:64]


def samples_in_dataset(root: Path, subject: str, run: int | None = None) -> Path:
    entities = f"sub-{subject}_task-gaze" + (f"_run-{run}" if run else "")
    return root / f"sub-{subject}" / "beh" / f"{entities}_recording-eye1_physio{SUFFIX}"


def describe_dataset(root: Path) -> None:
    """Make the folder a dataset, unless it is one already."""
    with writing(root):
        if (root / DESCRIPTION).exists():
            return
    description = {
        "Name": "Gaze of a model eye",
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "saccade-server", "Version": __version__}],
    }
    with atomic_write(root / DESCRIPTION) as path, path.open("wb") as file:
        _rewrite(file, description)


class Bids(FileSink):
    """One source's recording. `path` is the samples' file."""

    def _start(self) -> None:
        if not self._file.seekable():
            raise OutputError(f"BIDS is several files, which {self.path} cannot hold; give a folder")
        self._sidecar, events, events_sidecar = map(self._create, bids_files(self.path)[1:])
        self._samples = GrowingGzip(self._file)
        self._events = GrowingGzip(events)
        self._hello: Hello | None = None
        self._fixation: Fixation | None = None  # its row is held back until its duration is known
        self._later_rows = ""  # the events since that fixation, which must follow its row
        self._count = 0
        self._first_t = self._last_t = 0.0
        self._sidecar_rate: float | None = None
        about = {"Description": "Fixations, saccades and recognised patterns.", "OnsetSource": "timestamp"}
        _rewrite(events_sidecar, about | {"TaskName": "gaze", "Columns": [*_EVENT_COLUMNS], **_EVENT_COLUMNS})

    def _write(self, events: Sequence[Event]) -> None:
        for event in events:
            match event:
                case Gaze():
                    self._samples.write(_row(event.t, event.x, event.y))
                    if not self._count:
                        self._first_t = event.t
                    self._count += 1
                    self._last_t = event.t
                case Hello():
                    self._hello = self._hello or event
                case Fixation():
                    self._events.write(self._pending_rows(event.t))
                    self._fixation = event
                    self._later_rows = ""
                case Saccade(t=t, x=x, y=y):
                    self._later_rows += _row(t, 0, "saccade", None, x, y, event.amplitude_px)
                case Recognition(t=t, x=x, y=y):
                    label = re.sub(r"\s", " ", escape_formula(event.label.replace('"', "'")))
                    self._later_rows += _row(t, 0, "recognition", label, x, y, None)

    def _pending_rows(self, until: float) -> str:
        if (start := self._fixation) is None:
            return self._later_rows
        duration = round(max(0.0, until - start.t), 6)
        return _row(start.t, duration, "fixation", start.cause, start.x, start.y, None) + self._later_rows

    def _flush(self) -> None:
        self._samples.flush()
        self._events.flush(provisional=self._pending_rows(self._last_t))
        if self._sidecar_rate is None or abs(self._rate() / self._sidecar_rate - 1) > 0.001:
            self._write_sidecar()

    def _finish(self) -> None:
        self._write_sidecar()

    def _rate(self) -> float:
        if self._last_t > self._first_t:
            return float(f"{(self._count - 1) / (self._last_t - self._first_t):.5g}")
        return (self._hello and self._hello.fps) or 1.0  # BIDS wants a rate even for a single sample

    def _write_sidecar(self) -> None:
        self._sidecar_rate = self._rate()
        sidecar = {
            "SamplingFrequency": self._sidecar_rate,
            "StartTime": self._first_t,
            "Columns": list(_SAMPLE_COLUMNS),
            "PhysioType": "eyetrack",
            "RecordedEye": "cyclopean",
            "SampleCoordinateSystem": "custom",
            "SampleCoordinateSystemDescription": "Pixels of the upright frame: x right, y down.",
            "TaskName": "gaze",
            "Manufacturer": "saccade-server",
            "SoftwareVersions": __version__,
            "SaccadeProtocol": PROTOCOL,
            **_SAMPLE_COLUMNS,
        }
        if hello := self._hello:
            sidecar |= {"SourceName": hello.source, "FrameSize": [hello.width, hello.height]}
            sidecar["ManufacturersModelName"] = f"{hello.profile} profile"
        _rewrite(self._sidecar, sidecar)


def _row(*cells: object) -> str:
    return "\t".join("n/a" if cell is None else str(cell) for cell in cells) + "\n"


def _rewrite(file: BinaryIO, content: dict[str, Any]) -> None:
    file.seek(0)
    file.write(json.dumps(content, indent=2).encode() + b"\n")
    file.truncate()
    file.flush()


class GrowingGzip:
    """A gzip file that is valid after every flush, so that it survives a crash. It stores no name or date."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._compressor = zlib.compressobj(wbits=16 + zlib.MAX_WBITS)

    def write(self, text: str) -> None:
        self._file.write(self._compressor.compress(text.encode()))

    def flush(self, provisional: str = "") -> None:
        """Append `provisional` text and gzip's trailer, both of which the next write or flush overwrites."""
        settled = self._compressor.flush(zlib.Z_SYNC_FLUSH)
        ending = self._compressor.copy()
        resume_at = self._file.tell() + len(settled)
        self._file.write(settled + ending.compress(provisional.encode()) + ending.flush())
        self._file.truncate()
        self._file.seek(resume_at)
