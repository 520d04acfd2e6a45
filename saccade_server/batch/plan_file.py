"""Reads and writes a plan as JSON, laid out for a person to edit."""

import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from saccade_server.errors import InputError
from saccade_server.files.text import read_text
from saccade_server.framing.plan import VERSION, Plan, Shot

SUFFIX = ".json"
MAX_BYTES = 16 << 20  # about a day of a crop that never rests


def plan_text(plan: Plan) -> str:
    """A shot that holds still takes one line, and any other a line for each key."""
    head = _line(plan.model_dump(exclude={"shots"}, exclude_none=True))
    shots = ",\n".join(map(_shot_text, plan.shots))
    return f'{head[:-1]}, "shots": [\n{shots}\n]}}\n'


def _shot_text(shot: Shot) -> str:
    if all(len(pane.keys) == 1 for pane in shot.panes):
        return "  " + _line(shot.model_dump(exclude_none=True))
    head = _line(shot.model_dump(exclude={"panes"}, exclude_none=True))
    panes = (",\n".join(f"    {_line(key.model_dump())}" for key in pane.keys) for pane in shot.panes)
    return f'  {head[:-1]}, "panes": [' + ", ".join(f'{{"keys": [\n{keys}]}}' for keys in panes) + "]}"


def _line(fields: dict[str, Any]) -> str:
    """Whole numbers lose their ".0"."""
    text = json.dumps(fields)
    return text.replace(".0,", ",").replace(".0]", "]").replace(".0}", "}")


def read_plan(path: Path) -> Plan:
    """The plan, checked as far as it can be without its video."""
    text = read_text(path, "plan", MAX_BYTES)
    try:
        fields = json.loads(text)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"the plan {path} is not valid JSON at {where}: {error.msg}") from None
    except (ValueError, RecursionError):  # an endless number or nesting
        fields = None
    if not isinstance(fields, dict) or "shots" not in fields:
        raise InputError(f"{path} is not a plan, as it has no shots; write one with reframe --plan")
    version = fields.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"the plan {path} has version {version}, from a later release; upgrade saccade-server"
        )
    if version != VERSION or isinstance(version, bool):
        raise InputError(f'the plan {path} needs "version": {VERSION}')
    try:
        plan = Plan.model_validate(fields)
        plan.check()
    except ValidationError as error:
        raise InputError(f"in the plan {path}, {_first_fault(error)}") from None
    except InputError as error:
        raise InputError(f"in the plan {path}, {error}") from None
    return plan


def _first_fault(error: ValidationError) -> str:
    """As in "shot 2, pane 1, key 3, crop: ...", counted from 1."""
    fault = error.errors()[0]
    words: list[str] = []
    for part in fault["loc"]:
        if isinstance(part, str):
            words.append(part)
        elif words[-1] in ("shots", "panes", "keys"):
            words[-1] = f"{words[-1][:-1]} {part + 1}"
    reason = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "model_type":
        reason = "put its fields in braces"
    elif fault["type"] in ("missing", "too_long", "tuple_type") and words[-1] == "crop":
        reason = "give four numbers: [left, top, width, height]"
    return f"{', '.join(words)}: {reason[0].lower()}{reason[1:]}"
