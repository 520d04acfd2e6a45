"""One value that the user gave, which knows its line if it is from the config file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import ValidationError

from saccade_server.config import Config, describe_error, lower_case
from saccade_server.errors import InputError
from saccade_server.files.toml_file import KeyPath, TomlFile
from saccade_server.files.variables import expand, variables_in

MAX_ERRORS = 3

C = TypeVar("C", bound=Config)


@dataclass(frozen=True)
class ConfigEntry:
    """A value is expanded and checked only when it is used, so one that is overruled needs no variable."""

    written: Any
    file: TomlFile | None = None  # None for a flag or an environment variable
    keys: KeyPath = ()  # as the file spells them
    expands: bool = False

    @property
    def variables(self) -> list[str]:
        texts = [item for item in as_list(self.written) if self.expands and isinstance(item, str)]
        return [name for text in texts for name in variables_in(text)]

    def expanded(self) -> Any:
        if not self.expands:
            return self.written
        try:
            items = [expand(item) if isinstance(item, str) else item for item in as_list(self.written)]
        except InputError as error:
            raise self.mistake(str(error)) from None
        return items if isinstance(self.written, list) else items[0]

    def mistake(self, message: str, *inner_keys: str) -> InputError:
        if not self.file:
            return InputError(message)
        return InputError(f"{self.file.place_of((*self.keys, *inner_keys))}: {message}")


Entries = dict[str, ConfigEntry]


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def build_config(kind: type[C], entries: Mapping[str, ConfigEntry]) -> C:
    """The settings that these entries give, over those of the profile."""
    try:
        return kind.model_validate({key: lower_case(entry.expanded()) for key, entry in entries.items()})
    except ValidationError as error:
        mistakes = []
        for problem in error.errors()[:MAX_ERRORS]:
            key, *inner_keys = map(str, problem["loc"])
            entry = entries[key]
            if entry.variables:  # their values may be secret
                problem["input"] = entry.written
            mistakes.append(str(entry.mistake(describe_error(problem), *inner_keys)))
        raise InputError("; ".join(mistakes)) from None
