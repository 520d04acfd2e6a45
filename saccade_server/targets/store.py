"""The target file format: a versioned .npz of plain arrays, written atomically and validated on reading."""

import io
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

import numpy as np

from saccade_server.errors import InputError
from saccade_server.files.atomic import atomic_write

FORMAT = "saccade-target"
VERSION = 2  # the newest that can be read; each kind of target is written in the oldest that can hold it
MAX_BYTES = 256 * 2**20  # applies both on disk and unpacked
MAX_ARRAYS = 256
_REMEDY = "give a file made by `saccade train` or saved from a lock"
# Everything that zipfile and numpy raise for a damaged file.
_DAMAGE = (BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, SyntaxError, TokenError)

Range = tuple[float, float]


@dataclass(frozen=True)
class Stored:
    """A target file's arrays. The getters raise InputError if an entry is missing or invalid."""

    path: Path | str  # for errors
    arrays: dict[str, np.ndarray]

    @property
    def kind(self) -> str:
        return self.text("kind")

    @property
    def version(self) -> int:
        return int(self.array("version", np.int64, (), (1, math.inf)))

    def array(
        self, name: str, dtype: type[np.generic], shape: tuple[int | None, ...], within: Range = (-1e9, 1e9)
    ) -> np.ndarray:
        """An array of this type and shape (None is any length), every value of it finite and in range."""
        array = self.arrays.get(name)
        if array is None or array.dtype.newbyteorder("=") != dtype or array.ndim != len(shape):
            raise self.inconsistent(f"'{name}' is missing or of the wrong type")
        if any(wanted not in (None, length) for wanted, length in zip(shape, array.shape, strict=True)):
            raise self.inconsistent(f"'{name}' has the wrong shape")
        if array.size and not within[0] <= float(array.min()) <= float(array.max()) <= within[1]:
            raise self.inconsistent(f"'{name}' holds a value out of range")
        return np.array(array, dtype, order="C")

    def number(self, name: str, within: Range = (-1e9, 1e9)) -> float:
        """A value that was saved as a Python float."""
        return float(self.array(name, np.float64, (), within))

    def text(self, name: str) -> str:
        array = self.arrays.get(name)
        if array is None or array.dtype.kind != "U" or array.ndim or not 0 < array.nbytes <= 4096:
            raise self.inconsistent(f"'{name}' is missing or is not a short text")
        try:
            return array.astype(array.dtype.newbyteorder("<")).tobytes().decode("utf-32-le").rstrip("\0")
        except UnicodeDecodeError:
            raise self.inconsistent(f"'{name}' is not text") from None

    def inconsistent(self, fault: str) -> InputError:
        """The error to raise when the arrays do not fit together."""
        return InputError(f"the target {self.path} is inconsistent: {fault}; train or save it again")


def pack(kind: str, arrays: Mapping[str, Any], version: int = 1) -> bytes:
    """The file that holds these arrays, floats and strings. The same contents give the same bytes."""
    entries = {"format": FORMAT, "version": np.int64(version), "kind": kind, **arrays}
    packed = io.BytesIO()
    with ZipFile(packed, "w") as archive:
        for name, value in entries.items():
            entry = ZipInfo(f"{name}.npy")  # its fixed default date keeps the bytes reproducible
            entry.compress_type = ZIP_DEFLATED
            with archive.open(entry, "w") as file:
                np.lib.format.write_array(file, np.asarray(value), allow_pickle=False)
    return packed.getvalue()


def write(path: str | PathLike[str], packed: bytes) -> None:
    with atomic_write(Path(path)) as temporary:
        temporary.write_bytes(packed)


def load(source: str | PathLike[str] | bytes) -> Stored:
    """Read a target of any kind from a file, or from a file's bytes. Raises InputError."""
    path = "in memory" if isinstance(source, bytes) else Path(source)
    try:
        file = io.BytesIO(source) if isinstance(source, bytes) else Path(source).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read the target {path}: {error.strerror}; check the path") from error
    with file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise _not_a_target(path)
        try:
            return _unpack(path, file)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"the target {path} is cut short or damaged; copy or make it again") from error


def _unpack(path: Path | str, file: IO[bytes]) -> Stored:
    oversized = InputError(f"the target {path} is over the limit of {MAX_BYTES >> 20} MiB; {_REMEDY}")
    if file.seek(0, 2) > MAX_BYTES:
        raise oversized
    with ZipFile(file) as archive:
        entries = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
        if not {"format", "version"} <= entries.keys() or len(entries) > MAX_ARRAYS:
            raise _not_a_target(path)
        if sum(entry.file_size for entry in entries.values()) > MAX_BYTES:
            raise oversized
        # Check the version first, because a newer format may have entries that cannot be read here.
        head = Stored(path, {key: _read_array(path, archive, entries[key]) for key in ("format", "version")})
        if head.arrays["format"].dtype.kind != "U" or head.text("format") != FORMAT:
            raise _not_a_target(path)
        if (version := head.version) > VERSION:
            raise InputError(
                f"the target {path} has the newer format {version}, and this release reads up to {VERSION}; "
                "upgrade saccade-server"
            )
        return Stored(path, {name: _read_array(path, archive, entry) for name, entry in entries.items()})


def _read_array(path: Path | str, archive: ZipFile, entry: ZipInfo) -> np.ndarray:
    """Unlike numpy.load, allocate by the entry's checked size and not by the shape in its header."""
    if entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
        raise _not_a_target(path)
    with archive.open(entry) as file:
        if np.lib.format.read_magic(file) != (1, 0):
            raise _not_a_target(path)
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
        if dtype.kind not in "biufU":
            fault = "holds pickled or other objects, which are never read"
            raise InputError(f"the target {path} {fault}; {_REMEDY}")
        flat = np.frombuffer(file.read(entry.file_size), dtype)
        return flat.reshape(shape, order="F" if fortran_order else "C")


def _not_a_target(path: Path | str) -> InputError:
    return InputError(f"{path} is not a saccade target; {_REMEDY}")
