"""The table formats: which one the user means, what its files are called, and the sink that writes it."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from saccade_server.errors import InputError
from saccade_server.outputs.sink import Create, FileSink
from saccade_server.outputs.tables import bids
from saccade_server.outputs.tables.plain import Csv, JsonLines

SUFFIXES = {"jsonl": ".jsonl", "csv": ".csv", "bids": bids.SUFFIX}
_FORMAT_OF_SUFFIX = {".ndjson": "jsonl", ".json": "jsonl"} | {end: name for name, end in SUFFIXES.items()}
# JSON Lines under one of these names would mislead whoever opens the file.
_OTHER_FORMATS = (
    "tsv xls xlsx xlsm ods numbers parquet feather arrow avro orc h5 hdf5 nc npy npz mat",  # tables and data
    "pkl pickle db sqlite sqlite3 sql rds rdata sav dta edf bag mcap msgpack cbor bson pb",
    "fcpxml fcpxmld fcpbundle xmeml edl otio otioz aaf ale omf prproj aep aepx drp drt",  # video editors
    "mlt kdenlive veg blend chan nk comp setting xmp cue",
    "srt vtt ass ssa sub sbv scc stl ttml dfxp smi lrc eaf",  # subtitles
    "xml html htm xhtml yaml yml toml ini plist md rtf tex pdf doc docx odt pptx svg eps ipynb",  # documents
    "wav mp3 m4a aac flac ogg opus m3u m3u8",  # sound and playlists
    "gz tgz bz2 xz zst lz4 zip 7z rar tar",  # archives
)
_REFUSED = {f".{suffix}" for group in _OTHER_FORMATS for suffix in group.split()}


def table_suffix(path: Path) -> str:
    """The name's suffix, in its original case, if it is that of a table format; else the empty string."""
    return next((path.name[-len(end) :] for end in _FORMAT_OF_SUFFIX if path.name.lower().endswith(end)), "")


def choose_format(path: Path | None, asked: str | None) -> str:
    """The format that was asked for, else the one that the name implies, else JSON Lines."""
    if asked is not None:
        if asked.lower() not in SUFFIXES:
            raise InputError(f"there is no format {asked!r}; choose jsonl, csv or bids")
        return asked.lower()
    if path is None or os.path.isdir(path):  # noqa: PTH112 - unlike Path.is_dir, it never raises
        return "jsonl"
    if suffix := table_suffix(path):
        return _FORMAT_OF_SUFFIX[suffix.lower()]
    if path.suffix.lower() in _REFUSED:
        raise InputError(f"cannot write a {path.suffix} table; use .jsonl, .csv or .tsv.gz (BIDS)")
    return "jsonl"


def is_dataset(path: Path, table_format: str) -> bool:
    """Whether the path stands for a whole BIDS dataset, and not for one recording's samples."""
    return table_format == "bids" and not path.name.lower().endswith(bids.SUFFIX)


def subjects_for(names: Sequence[str]) -> list[str]:
    """A unique BIDS subject label for each name."""
    taken: dict[str, str] = {}
    repeats: Counter[str] = Counter()
    for name in names:
        label = candidate = bids.bids_label(name) or "source"
        while candidate.lower() in taken:
            repeats[label] += 1
            candidate = f"{label}x{repeats[label] + 1}"
        taken[candidate.lower()] = candidate
    return list(taken.values())


def table_files(path: Path, table_format: str) -> list[Path]:
    return bids.bids_files(path) if table_format == "bids" else [path]


def table_sink(path: Path, table_format: str, create: Create, header: bool = True) -> FileSink:
    if table_format == "csv":
        return Csv(path, create, header)
    return bids.Bids(path, create) if table_format == "bids" else JsonLines(path, create)
