"""Lists what programs may rely on, one fact to a line.

At a release, record it: python -m tests.released.surface tests/samples/release-VERSION
"""

import inspect
import json
import sys
from pathlib import Path

import numpy as np
import typer

import saccade_server
from saccade_server import client, events
from saccade_server.cli.main import app
from tests.serving import serving
from tests.support import saccade

GLANCE = ("x", "y", "mode", "t", "frame", "events", "fovea", "fovea_box", "width", "height", "new_size")
SOCKETS = ("/ws/fixations", "/ws/view", "/ws/camera")


def signature(name, function):
    yield f"python {name}"
    parameters = inspect.signature(function).parameters.values()
    for place, parameter in enumerate(parameters):
        where = "by name" if parameter.kind is parameter.KEYWORD_ONLY else f"at {place}"
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"python {name} takes {parameter.name} {where}{default}"
    variadic = (inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL)
    needed = [p.name for p in parameters if p.default is p.empty and p.kind not in variadic]
    yield f"python {name} needs only {needed}"


def python():
    for module in (saccade_server, events):
        yield from (f"python {module.__name__}.{name}" for name in module.__all__ if getattr(module, name))
    eye = saccade_server.Eye
    yield from signature("Eye", eye)
    for name, member in vars(eye).items():
        if not name.startswith("_"):
            yield from signature(f"Eye.{name}", member) if callable(member) else [f"python Eye.{name}"]
    glance = eye().step(np.zeros((8, 8), np.uint8), 0)
    yield from (f"python Glance.{name}" for name in GLANCE if hasattr(glance, name))
    for function in (
        saccade_server.Config.from_file,
        saccade_server.Config.changed,
        events.parse_event,
        events.Gaze.to_dict,
        events.Gaze.to_json,
        client.subscribe,
    ):
        yield from signature(function.__name__, function)


def fields(name, schema):
    for field, described in schema.get("properties", {}).items():
        yield f"{name} has {field}"
        yield from (f"{name} has {field} = {choice}" for choice in described.get("enum", ()))


def settings():
    yield from fields("config", saccade_server.Config.model_json_schema())
    paper = saccade_server.Config(profile="paper").model_dump()
    yield from (f"the paper profile sets {name} = {value!r}" for name, value in paper.items())


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"saccade {name} needs only {[option.name for option in command.params if option.required]}"
        for option in command.params:
            yield from (f"saccade {name} {flag}" for flag in option.opts if flag.startswith("-"))
            if option.envvar:
                yield f"saccade {name} reads {option.envvar}"


def event_fields():
    for name, schema in events.event_schema()["$defs"].items():
        yield from fields(f"event {name}", schema)


def columns():
    header = saccade("analyze", "demo", "--duration", 0.1, "--format", "csv").stdout.splitlines()[0]
    yield from (f"csv column {place} is {name}" for place, name in enumerate(header.split(",")))


def routes():
    with serving("demo", "browser") as server:
        described = server.http.get("/openapi.json").json()
        for path in ("/", "/docs"):
            if server.http.get(path).is_success:
                yield f"route GET {path}"
        for path in SOCKETS:
            with server.connect(path + ("?source=browser" if "camera" in path else "")):
                yield f"socket {path}"
        yield from (
            f"metric {line[7:]}" for line in server.http.get("/metrics").text.splitlines() if is_ours(line)
        )
    for path, methods in described["paths"].items():
        for method, route in methods.items():
            yield (name := f"route {method.upper()} {path}")
            yield from (f"{name} takes {parameter['name']}" for parameter in route.get("parameters", ()))
    for name, schema in described["components"]["schemas"].items():
        yield from fields(f"body {name}", schema)


def is_ours(line):
    return line.startswith("# TYPE saccade_")


def surface():
    return [fact for part in (python, settings, flags, event_fields, columns, routes) for fact in part()]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    (folder / "surface.txt").write_text("\n".join(surface()) + "\n")
    (folder / "events.schema.json").write_text(json.dumps(events.event_schema(), indent=1) + "\n")
