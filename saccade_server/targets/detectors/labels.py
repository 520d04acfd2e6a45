"""A model's class names: those in a labels file, a list or its metadata, and COCO's."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from saccade_server.errors import InputError
from saccade_server.files.text import read_text

MAX_FILE_BYTES = 1 << 20

COCO = tuple(
    "person,bicycle,car,motorcycle,airplane,bus,train,truck,boat,traffic light,fire hydrant,stop sign,"  # noqa: SIM905
    "parking meter,bench,bird,cat,dog,horse,sheep,cow,elephant,bear,zebra,giraffe,backpack,umbrella,handbag,"
    "tie,suitcase,frisbee,skis,snowboard,sports ball,kite,baseball bat,baseball glove,skateboard,surfboard,"
    "tennis racket,bottle,wine glass,cup,fork,knife,spoon,bowl,banana,apple,sandwich,orange,broccoli,carrot,"
    "hot dog,pizza,donut,cake,chair,couch,potted plant,bed,dining table,toilet,tv,laptop,mouse,remote,"
    "keyboard,cell phone,microwave,oven,toaster,sink,refrigerator,book,clock,vase,scissors,teddy bear,"
    "hair drier,toothbrush".split(",")
)

_YAML_NAMES = re.compile(r"^names:(.*(?:\n(?:[ \t\]-].*)?)*)", re.MULTILINE)
_NUMBERED = re.compile(r"([0-9]+)(?:\s*[:,;=]\s*|\s+)(\S.*)")


def read_labels(path: Path) -> tuple[str, ...]:
    """Read names one to a line (perhaps numbered), all on one line, as a JSON list, or from a data.yaml."""
    text = read_text(path, "labels file", MAX_FILE_BYTES).strip()
    if names := _YAML_NAMES.search(text):
        text = re.sub(r"(?m)^\s*- |\s#.*", "", names[1]).strip()
    if text.startswith("[") and text.endswith("]"):
        text = " ".join(text[1:-1].split())
    lines = [line.strip() for line in text.split("\n")]
    lines = [line.rstrip(",;") for line in lines if line.strip(",;") and not line.startswith("#")]
    if len(lines) == 1 and not re.match(r"0\W", lines[0]):
        lines = [name for name in re.split(r"[,;\t]", lines[0]) if name.strip()]
    numbered = [found for line in lines if (found := _NUMBERED.fullmatch(line))]
    numbers = sorted(int(found[1]) for found in numbered)
    if numbers in (list(range(len(lines))), list(range(1, len(lines) + 1))):
        lines = [found[2] for found in sorted(numbered, key=lambda found: int(found[1]))]
    if not lines:
        raise InputError(f"the labels file {path} is empty; write one name to a line, in the model's order")
    return tuple(name.strip().strip("\"'").strip().lower() for name in lines)


def checked_labels(given: Any) -> tuple[str, ...]:
    """The names that a program gives."""
    if (labels := _in_order(given)) is None:
        raise InputError(f"labels must be a file, or a list of names in the model's order; got {given!r:.60}")
    return labels


def exported_labels(names: Any) -> tuple[str, ...] | None:
    """The `names` in a model's metadata. A model that was given none has its classes' numbers there."""
    labels = _in_order(names)
    numbered = labels and all(label.removeprefix("class") == str(at) for at, label in enumerate(labels))
    return COCO if labels and numbered and len(labels) == len(COCO) else labels


def _in_order(names: Any) -> tuple[str, ...] | None:
    """Lower-case labels, from a sequence of names or a mapping from class numbers. None for all else."""
    if isinstance(names, Mapping):
        by_number = {str(number): name for number, name in names.items()}
        names = [by_number.get(str(number)) for number in range(len(names))]
    if isinstance(names, str) or not isinstance(names, Sequence):
        return None
    if not names or not all(isinstance(name, str) for name in names):
        return None
    return tuple(name.strip().lower() for name in names)
