"""The paths among the options' values. In the config file they count from its folder."""

import os
from pathlib import Path
from typing import Any

from saccade_server.cli.options import named_file
from saccade_server.files.config_entry import ConfigEntry
from saccade_server.files.variables import escape, variables_in


def resolve(flag: str, value: Any, entry: ConfigEntry) -> Any:
    """One value of the entry, with any path in it made absolute."""
    if not (found := _split(flag, value, _folder(entry))):
        return value
    prefix, path = found
    if entry.file:
        path = os.path.expanduser(path)  # noqa: PTH111 - Path.expanduser raises on an unknown user
    return type(value)(f"{prefix}{_folder(entry) / path}")


def portable(flag: str, written: Any, expanded: Any, value: Any, entry: ConfigEntry) -> Any:
    """One value of the entry, as a config file in any folder would have it. References are kept."""
    if not (entry.expands and isinstance(written, str) and variables_in(written)):
        value = resolve(flag, value, entry)
        return escape(str(value)) if isinstance(value, str | Path) else value
    found = _split(flag, Path(expanded) if isinstance(value, Path) else expanded, _folder(entry))
    if not found or Path(found[1]).is_absolute() or found[1].startswith("~"):
        return written
    prefix = escape(found[0])
    if not written.startswith(prefix):  # one variable holds both a target's name and its path
        return escape(value)
    return prefix + escape(f"{_folder(entry)}{os.sep}") + written.removeprefix(prefix)


def _folder(entry: ConfigEntry) -> Path:
    return entry.file.path.absolute().parent if entry.file else Path.cwd()


def _split(flag: str, value: Any, folder: Path) -> tuple[str, str] | None:
    """What stands before the path in this value, and the path; None if it holds none."""
    if flag == "target":
        name, file = named_file(value, folder)
        return "" if name is None else f"{name}=", str(file)
    if flag == "source":
        from saccade_server.sources import kind_of

        is_path = value != "-" and kind_of(value) not in ("demo", "browser", "camera", "stream")
    elif flag == "templates":
        is_path = value != "demo" or (folder / value).is_dir()
    else:
        is_path = isinstance(value, Path)
    return ("", str(value)) if is_path else None
