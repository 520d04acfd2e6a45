"""Decides where each input's results go, and refuses to overwrite an input or another output."""

import hashlib
import os
import stat
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePath

from saccade_server.batch.inputs import PICTURE_SUFFIXES, Input
from saccade_server.batch.job import Job, Outputs, Settings
from saccade_server.batch.receipts import files_read, receipt_path
from saccade_server.errors import InputError
from saccade_server.files.images import is_image_name
from saccade_server.files.redact import redact
from saccade_server.outputs.folders import FOLDERS
from saccade_server.outputs.pictures.framed import PHOTO_FORMATS
from saccade_server.outputs.tables import bids, formats
from saccade_server.sources import kind_of
from saccade_server.sources.video import is_video_name

_FLAGS = {
    "table": "--out",
    "plot": "--plot",
    "render": "--render",
    "fovea_video": "--fovea-video",
    "visits": "--visits",
    "snapshots": "--snapshots",
}
_REFRAME_FLAGS = {"framed": "--out", "table": "--events"}
_MAX_STEM_BYTES = 230  # most file systems allow 255 bytes, and the suffix needs some


def jobs_for(inputs: Sequence[Input], settings: Settings, given: dict[str, str]) -> list[Job]:
    """A job for each input. `given` holds the output paths, as typed, by the field names of `Outputs`."""
    flags = _REFRAME_FLAGS if "framed" in given else _FLAGS
    main = next(iter(flags))  # the output beside which receipts are kept
    if settings.format == "bids" and "table" not in given:
        raise InputError("BIDS is several files; add --out FOLDER")
    if main in given:
        inputs = list({item.spec: item for item in inputs}.values())
    several = len(inputs) > 1 or inputs[0].in_archive
    folders = {k for k, text in given.items() if _means_folder(k, flags[k], text, several, settings.format)}
    stems = _stems(inputs)
    dataset = Path(given["table"]) if settings.format == "bids" and "table" in folders else None
    jobs = []
    for item, stem, subject in zip(inputs, stems, formats.subjects_for(stems), strict=True):
        paths = {kind: Path(text) for kind, text in given.items()}
        for kind in folders:
            if kind == "framed":
                paths[kind] /= _framed_name(item, stem)
            elif kind in FOLDERS:
                paths[kind] /= PurePath(stem if several else "", FOLDERS[kind].TABLE)
            elif kind != "table":
                paths[kind] /= stem + PICTURE_SUFFIXES[kind]
            elif settings.format == "bids":
                paths[kind] = bids.samples_in_dataset(paths[kind], subject)
            else:
                paths[kind] /= stem + formats.SUFFIXES[settings.format]
        receipt = receipt_path(Path(given[main]), paths[main]) if main in folders else None
        jobs.append(Job(item.spec, _source_name(item.spec), settings, Outputs(**paths), receipt, dataset))
    return jobs


def check_overwrites(jobs: Sequence[Job], also_read: Sequence[Path] = ()) -> None:
    """No output may be an input, under any name or link, or another output."""
    outputs = [path for job in jobs for path in job.files() if os.path.realpath(path) != os.devnull]
    for name, times in Counter(map(os.path.realpath, outputs)).items():
        if times > 1:
            raise InputError(f"two outputs would both be written to {name}; give each its own name")
    existing = {inode: path for path in outputs if (inode := _inode(path))}
    read = [path for job in jobs for path in files_read(job)] if existing else []
    for path in (*also_read, *read):
        if output := existing.get(_inode(path) or (0, 0)):
            raise InputError(f"writing {output} would replace the input {path}; choose another name")
    if any(job.spec == "-" for job in jobs) and (output := existing.get(_standard_input() or (0, 0))):
        raise InputError(f"writing {output} would replace the file on standard input; choose another name")
    for job in jobs:
        for kind, path in job.outputs.given().items():
            if kind in FOLDERS and _takes_pictures_from(Path(job.spec), path.parent, kind):
                advice = f"give {_FLAGS[kind]} another folder"
                raise InputError(f"the {kind}' pictures would change the input {job.name}; {advice}")
    table = jobs[0].outputs.table
    if table and _is_media(table):
        if jobs[0].outputs.framed:
            raise InputError(f"--events writes a table, not {table.name}; end its name in .jsonl or .csv")
        raise InputError(f"--out writes a table, not {table.name}; use --render or --plot for pictures")


def _takes_pictures_from(source: Path, folder: Path, kind: str) -> bool:
    """Whether the source is that folder of frames, or a picture that an earlier run wrote into it."""
    source = Path(os.path.realpath(source))
    if source.name.endswith(FOLDERS[kind].PICTURE_SUFFIX):
        source = source.parent
    inode = _inode(folder)
    return inode is not None and inode == _inode(source)


def _means_folder(kind: str, flag: str, text: str, several: bool, table_format: str) -> bool:
    path = Path(text)
    if not text:
        raise InputError(f"{flag} needs a path")
    if os.path.isdir(path) or text.endswith(("/", os.sep)):  # noqa: PTH112 - it never raises
        return True
    if kind in FOLDERS:
        if os.path.lexists(path) or formats.table_suffix(path):
            raise InputError(f"{flag} must be a folder, and {text} is a file's name")
        return True
    if not several and not (kind == "table" and formats.is_dataset(path, table_format)):
        return False
    if os.path.lexists(path) or formats.table_suffix(path) or _is_media(path):
        why = "with several inputs" if several else "for BIDS, unless it ends in .tsv.gz,"
        raise InputError(f"{why} {flag} must be a folder, and {text} is a file's name")
    return True


def _framed_name(item: Input, stem: str) -> str:
    """A video becomes an MP4. A photo keeps its format, if that can be written."""
    suffix = ".mp4"
    if kind_of(item.spec) == "still":
        suffix = item.relative.suffix if item.relative.suffix.lower() in PHOTO_FORMATS else ".png"
    return stem if stem == str(item.relative) and stem.endswith(suffix) else stem + suffix


def _stems(inputs: Sequence[Input]) -> list[str]:
    """For each input, the first of its candidate stems that no other input has, ignoring case."""
    choices = [list(_candidate_stems(item, index)) for index, item in enumerate(inputs)]
    while True:
        counts = Counter(names[0].casefold() for names in choices)
        clashing = [names for names in choices if counts[names[0].casefold()] > 1 and len(names) > 1]
        if not clashing:
            return [names[0] for names in choices]
        for names in clashing:
            names.pop(0)


def _candidate_stems(item: Input, index: int) -> Iterator[str]:
    relative = item.relative
    if len(os.fsencode(relative.stem)) > _MAX_STEM_BYTES:
        relative = relative.with_name(os.fsdecode(os.fsencode(relative.name)[: _MAX_STEM_BYTES - 20]))
    yield str(relative if kind_of(item.spec) == "folder" else relative.with_suffix(""))
    yield str(relative)
    if kind_of(item.spec) != "stream":
        ancestors = Path(os.path.abspath(item.spec)).parts[1 : -len(relative.parts)]  # noqa: PTH100 - keeps links' names
        for depth in range(1, len(ancestors) + 1):
            yield str(PurePath(*ancestors[-depth:], relative.with_suffix("")))
        yield f"{relative}-{hashlib.sha256(os.fsencode(item.spec)).hexdigest()[:8]}"
    yield f"{relative}-{index + 1}"


def _source_name(spec: str) -> str:
    """The events' `source`: the input as typed, without credentials, and with invalid UTF-8 escaped."""
    kind = kind_of(spec)
    if kind == "browser":
        raise InputError("the browser's webcam needs a page; run: saccade serve browser")
    if kind == "stream":
        spec = redact(spec)
    return spec.encode(errors="surrogateescape").decode(errors="backslashreplace")


def _is_media(path: Path) -> bool:
    return is_image_name(path) or is_video_name(path)


def _standard_input() -> tuple[int, int] | None:
    """Its inode, unless it is a terminal or a socket, which standard output may share."""
    try:
        status = os.fstat(0)
    except OSError:
        return None
    is_one_way = stat.S_ISREG(status.st_mode) or stat.S_ISFIFO(status.st_mode)
    return (status.st_dev, status.st_ino) if is_one_way else None


def _inode(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
