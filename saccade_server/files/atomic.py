"""Writing a file so that it appears whole or not at all."""

import hashlib
import os
import secrets
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from saccade_server.errors import OutputError


@contextmanager
def writing(path: str | PathLike[str]) -> Iterator[None]:
    """Turn an OSError into an OutputError that names the file."""
    try:
        yield
    except BrokenPipeError:
        raise  # the reading program has exited, as `head` does; this is not a write failure
    except OSError as error:
        raise OutputError(
            f"cannot write {path}: {error.strerror or error}; check the folder, its rights and the free space"
        ) from error


def is_pipe_or_device(path: Path) -> bool:
    """Whether the path is a special file, which must be written in place instead of replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


@contextmanager
def atomic_write(path: str | PathLike[str], mode: int = 0o666) -> Iterator[Path]:
    """Yield a hidden `.part` file to write, which replaces `path` if the block raises nothing.

    A new file gets `mode`, less the umask. Missing folders are created. An OSError becomes an OutputError.
    """
    with writing(path):
        if Path(path).is_dir():
            raise OutputError(f"cannot write {path}: it is a folder; give a file's name")
        if is_pipe_or_device(Path(path)):
            yield Path(path)
            return
        final = Path(os.path.realpath(path))
        if not final.parent.exists():
            final.parent.mkdir(parents=True, exist_ok=True)
        temporary = final.with_name(f"{_part_prefix(final)}.{secrets.token_hex(4)}.part")
        temporary.touch(mode, exist_ok=False)
        try:
            yield temporary
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(final, temporary)
            temporary.replace(final)
        finally:
            temporary.unlink(missing_ok=True)


def remove_leftovers(paths: Iterable[Path]) -> None:
    """Remove the `.part` files that killed writers of these paths left behind."""
    prefixes = defaultdict(set)
    for path in paths:
        prefixes[path.parent].add(_part_prefix(path))
    for folder, own in prefixes.items():
        with suppress(OSError):
            for part in folder.glob(".saccade-*.part"):
                if part.name.rsplit(".", 2)[0] in own:
                    part.unlink()


def _part_prefix(path: Path) -> str:
    # The name is hashed because it may already be as long as the file system allows.
    return ".saccade-" + hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]
