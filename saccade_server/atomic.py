"""Writing a file so that it appears whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from saccade_server.errors import OutputError


@contextmanager
def writing(path: str | PathLike[str]) -> Iterator[None]:
    """Turn a failure to write into one line that names the file."""
    try:
        yield
    except BrokenPipeError:
        raise  # the reader has left, which is no fault
    except OSError as error:
        raise OutputError(
            f"cannot write {path}: {error.strerror or error}; check the folder, its rights and the free space"
        ) from error


@contextmanager
def atomic_write(path: str | PathLike[str]) -> Iterator[Path]:
    """Give a hidden `.part` file to write, which takes the place of `path` if the block ends well.

    Missing folders are made. An OSError becomes an OutputError.
    """
    with writing(path):
        if Path(path).is_dir():
            raise OutputError(f"cannot write {path}: it is a folder; give a file's name")
        if Path(path).exists() and not Path(path).is_file():
            yield Path(path)  # a pipe or a device must be written, not replaced
            return
        final = Path(os.path.realpath(path))
        final.parent.mkdir(parents=True, exist_ok=True)
        temporary = final.with_name(f".{final.name[:48]}.{secrets.token_hex(4)}.part")
        temporary.touch(exist_ok=False)
        try:
            yield temporary
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(final, temporary)
            temporary.replace(final)
        finally:
            temporary.unlink(missing_ok=True)
