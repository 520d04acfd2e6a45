"""Reads the CSV table of labelled points, in any spreadsheet's dialect, and the pictures that it names."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import cv2

from saccade_server.errors import InputError
from saccade_server.files.images import read_image
from saccade_server.files.text import read_text
from saccade_server.targets.population.augmentation import Example

MAX_LABELS = 5000
_MAX_TABLE_BYTES = 16 * 2**20
_MAX_CACHED_BYTES = 512 * 2**20  # of decoded pictures; the others are read again when needed
_COLUMNS = ["image", "x", "y"]
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_AMBIGUOUS = re.compile(r"\+?[1-9][0-9]?[.,][0-9]{3}")  # 1,234 may have a decimal or a thousands separator
_INVISIBLE = " \t\xa0\u202f\u200b\u200e\u200f\ufeff"


class Label(NamedTuple):
    image: Path
    x: float
    y: float
    row: str  # the table and the row's number, for messages


def read_labels(table: Path) -> list[Label]:
    """The table's rows, each naming a file that exists."""
    rows = list(_rows(table))
    subject = f"the labels table {table}"
    if not rows:
        raise InputError(f"{subject} has no rows; add one for each picture, as in cat.jpg,120,85")
    if len(rows) > MAX_LABELS:
        raise InputError(f"{subject} has more than {MAX_LABELS:,} rows; train on a part of it")
    marks = {_decimal_mark(text) for _, _, *point in rows for text in point} - {None}
    mark = marks.pop() if len(marks) == 1 else None
    return [
        Label(_find(table.parent, name, row), _number(x, mark, "x", row), _number(y, mark, "y", row), row)
        for row, name, x, y in rows
    ]


class LabelledPictures(Sequence[Example]):
    """The labelled pictures, grey and upright. The constructor reads and validates every picture."""

    def __init__(self, labels: list[Label], report: Callable[[int, int], None] = lambda *_: None) -> None:
        self._labels = labels
        self._cached: dict[int, Example] = {}
        total_bytes = longest_side = 0
        for number, label in enumerate(labels):
            example = _read(label)
            total_bytes += example.image.size
            longest_side = max(longest_side, *example.image.shape)
            if total_bytes <= _MAX_CACHED_BYTES:
                self._cached[number] = example
            report(number + 1, len(labels))
        if longest_side > 2 and all(max(label.x, label.y) <= 1 for label in labels):
            row = labels[0].row
            raise InputError(f"{row}: every x and y is at most 1; give pixels, not shares of the picture")

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, number: Any) -> Any:
        return self._cached.get(number) or _read(self._labels[number])


def _read(label: Label) -> Example:
    try:
        image = read_image(label.image)
    except InputError as error:
        raise InputError(f"{label.row}: {error}") from error
    height, width = image.shape[:2]
    if not (-0.5 <= label.x <= width and -0.5 <= label.y <= height):
        raise InputError(
            f"{label.row}: the point {label.x:g}, {label.y:g} is outside {label.image.name}, which is "
            f"{width}x{height} when upright; give pixels from its top-left corner"
        )
    grey = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
    return Example(grey, min(label.x, width - 1), min(label.y, height - 1))


def _rows(table: Path) -> Iterator[tuple[str, str, str, str]]:
    """Each row's location for messages, image, x and y. The separator is the first that yields a header."""
    text = read_text(table, "labels table", _MAX_TABLE_BYTES)
    subject = f"the labels table {table}"
    for separator in ",;\t|":
        lines = _lines(table, text, separator)
        header = next((cells for _, cells in lines if set(_COLUMNS) <= set(_names(cells))), None)
        if header:
            break
    else:
        raise InputError(f"{subject} has no header with all three columns; add the line image,x,y")
    names = _names(header)
    if any(names.count(column) > 1 for column in _COLUMNS):
        raise InputError(f"{subject} has two columns named image, x or y; rename one")
    for number, cells in lines:
        row = f"{table}, row {number}"
        is_comment = cells and cells[0].startswith(("#", "```")) and not any(cells[1:])
        if is_comment or _names(cells) == names:
            continue
        if any(cells[len(names) :]):
            remedy = f"quote any name or number that holds {separator!r}"
            raise InputError(f"{row} has more cells than the header; {remedy}")
        name, x, y = ((cells + [""] * len(names))[names.index(column)] for column in _COLUMNS)
        x, y = unicodedata.normalize("NFKC", x), unicodedata.normalize("NFKC", y)
        if not name and not re.search("[0-9]", x + y):  # a blank row, or one of units
            continue
        # Locales that write 1234 as 1.234 do not separate cells by commas. A trailing 0 marks it as decimal.
        if separator == ",":
            x, y = (text + "0" if _AMBIGUOUS.fullmatch(text) and "." in text else text for text in (x, y))
        yield row, name, x, y


def _lines(table: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for number, cells in enumerate(reader, 1):
            yield number, [cell.strip(_INVISIBLE) for cell in cells]
    except csv.Error as error:
        row = f"{table}, row {reader.line_num}"
        raise InputError(f"{row} is not a table's row; look for an open quote") from error


def _names(cells: list[str]) -> list[str]:
    return [cell.lstrip("#").strip().casefold() for cell in cells]


def _decimal_mark(text: str) -> str | None:
    """The number's decimal mark, or None if it has none or is ambiguous."""
    marks = re.findall("[.,]", text)
    return marks[-1] if marks and not _AMBIGUOUS.fullmatch(text) else None


def _number(text: str, table_mark: str | None, column: str, row: str) -> float:
    mark = _decimal_mark(text) or table_mark
    if mark is None and _AMBIGUOUS.fullmatch(text):
        whole, rest = re.split("[.,]", text)
        raise InputError(f"{row}: {column} is {text!r}, which reads two ways; write {whole}{rest} or {text}0")
    grouping = f"[{'.' if mark == ',' else ','}'’{_INVISIBLE}]"  # noqa: RUF001
    plain = re.sub(rf"(?<=[0-9]){grouping}(?=[0-9]{{3}}(?![0-9]))", "", text)
    plain = plain.replace("\N{MINUS SIGN}", "-").replace(mark or ".", ".")
    if not _NUMBER.fullmatch(plain):
        shown = repr(text[:40]) if text else "empty"
        raise InputError(f"{row}: {column} is {shown}; give a number of pixels")
    return float(plain)


def _find(folder: Path, name: str, row: str) -> Path:
    """The file that a name means, even if the table was written on Windows or macOS."""
    if not name:
        raise InputError(f"{row}: the image is empty; give a picture's path, relative to the table")
    is_file = os.path.isfile  # unlike Path.is_file, it does not raise if the name is too long
    if is_file(folder / name):
        return folder / name
    foreign = PureWindowsPath(os.fsdecode(name.encode()))  # names on disk are UTF-8, whatever the locale
    # A Windows drive does not exist here, so look for each tail of its path beside the table.
    tails = [foreign.parts[k:] for k in range(1, len(foreign.parts))] if foreign.drive else [foreign.parts]
    for tail in tails:
        path = folder
        for part in tail:
            path = _entry(path, part)
        if is_file(path):
            return path
    raise InputError(f"{row}: there is no picture {name[:200]}; paths are relative to the table's folder")


def _entry(folder: Path, name: str) -> Path:
    """The entry with this name, or else the only entry that matches it apart from case or Unicode form."""

    def folded(text: str) -> str:
        return unicodedata.normalize("NFC", text).casefold()

    try:
        if (folder / name).exists():
            return folder / name
        (match,) = (entry for entry in folder.iterdir() if folded(entry.name) == folded(name))
    except (OSError, ValueError):
        return folder / name
    return match
