"""Where compiled kernels are kept, and when they are thrown away.

Each install has a folder of its own. An entry there is named `module.kernel-code-variant.kernel`: `code`
changes with the release and the sources, and `variant` with the arguments' types and the processor.
"""

import os
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from numba.core import config
from numba.misc.appdirs import AppDirs

from saccade_server.jit.fingerprint import digest

PACKAGE = Path(__file__).parents[1]
ABANDONED_S = 90 * 86400  # another install's folder is removed after this long without a write
UNFINISHED_S = 3600  # a partly written entry is removed at this age


@cache
def folders(home: Path) -> tuple[list[Path], Path | None]:
    """The folders to read for the package at `home`, and the folder to write, if any is writable."""
    python = sys.implementation.cache_tag
    install = Path("saccade-kernels", f"{python}-{digest([home])}")
    beside = home / "__pycache__" / install.parent / python
    users = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir) / install
    choices = [config.CACHE_DIR / install if config.CACHE_DIR else beside, users]
    for count, folder in enumerate(choices, 1):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return choices[:count], folder
    return choices, None


def copies(name: str, readable: list[Path]) -> list[Path]:
    """The paths to try for an entry. The name is the whole cache key, so other installs' copies are valid."""
    found = [folder / name for folder in readable]
    for folder in readable:
        with suppress(OSError):
            found += [other / name for other in folder.parent.iterdir() if other != folder]
    return found


def remove_stale(saved: Path, home: Path) -> None:
    """Remove the older versions of the kernel that was just saved."""
    kernel, code, _ = saved.name.rsplit("-", 2)
    with suppress(OSError):
        for entry in saved.parent.glob(f"{kernel}-*.kernel"):
            if not entry.name.startswith(f"{kernel}-{code}-"):
                entry.unlink(missing_ok=True)
        if home == PACKAGE:
            _remove_orphans(saved.parent)


@cache
def _remove_orphans(folder: Path) -> None:
    """Remove entries of renamed kernels, parts left by killed writers, and abandoned installs' folders."""
    for entry in folder.glob("*.kernel"):
        *module, name = entry.name.partition("-")[0].split(".")
        source = PACKAGE.parent.joinpath(*module).with_suffix(".py")
        if not source.is_file() or f"def {name}(".encode() not in source.read_bytes():
            entry.unlink(missing_ok=True)
    for part in folder.glob(".*.part"):
        if _age_s(part) > UNFINISHED_S:
            part.unlink(missing_ok=True)
    for other in folder.parent.iterdir():
        if _age_s(other) > ABANDONED_S:
            shutil.rmtree(other, ignore_errors=True)
    for entry in PACKAGE.glob("**/__pycache__/*.nb[ic]"):  # numba's own cache files, which pip leaves behind
        entry.unlink(missing_ok=True)


def _age_s(path: Path) -> float:
    return time.time() - os.lstat(path).st_mtime
