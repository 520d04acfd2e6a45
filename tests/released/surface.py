"""Lists what programs may rely on, one fact to a line.

At a release, record it: python -m tests.released.surface tests/samples/release-VERSION
That also keeps the release's client, its examples, and one file of each format that it stores.
"""

import importlib
import inspect
import json
import shutil
import sys
from pathlib import Path

import typer

import saccade_server
from saccade_server import client, events
from saccade_server.cli.main import app
from saccade_server.ptz import Autotracker, Pilot, make_head
from tests.faces import room, scene_with
from tests.released.stored import write_stored_files
from tests.serving import serving
from tests.support import saccade

ROOT = Path(__file__).parents[2]
CLIENT_FILES = ("client.py", "events.py", "snapshot.py", "errors.py", "files/redact.py")

# Every name that the manual, the examples or the Dockerfile imports, by the module that it comes from.
IMPORTED = {
    "saccade_server.eye": ("Eye", "Glance", "warm_up", "warm_up_extras"),
    "saccade_server.ptz": ("STOP", "Autotracker", "Head", "HeadError", "Pilot", "Speeds", "make_head"),
    "saccade_server.sources": ("Source", "TimedFrame", "make_source"),
    "saccade_server.sources.demo": ("DemoSource",),
}
SOCKETS = ("/ws/fixations", "/ws/snapshots", "/ws/view", "/ws/crop", "/ws/camera")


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
    for function in (
        saccade_server.Config.from_file,
        saccade_server.Config.changed,
        events.parse_event,
        events.Gaze.to_dict,
        events.Gaze.to_json,
        client.subscribe,
        client.snapshots,
    ):
        yield from signature(function.__name__, function)


def members(name, value):
    """The public attributes of an object or class, with the arguments of its methods."""
    for key in dir(value):
        if key.startswith("_") or hasattr(tuple, key) or hasattr(Exception, key):
            continue
        member = getattr(value, key)
        if inspect.isfunction(member) or inspect.ismethod(member):
            yield from signature(f"{name}.{key}", member)
        else:
            yield f"python {name}.{key}"


def imported():
    for module, names in IMPORTED.items():
        for name in names:
            value = getattr(importlib.import_module(module), name)
            yield f"python {module}.{name}"
            if callable(value) and name not in ("Glance", "HeadError"):  # programs do not construct these
                yield from signature(f"{module}.{name}", value)
            if inspect.isclass(value):
                yield from members(name, value)


def results():
    """What the released calls hand back."""
    eye = saccade_server.Eye(saccade_server.Config(framing="full"))
    eye.lock(320, 150, 80, 80)
    glance = eye.step(scene_with(room(), (320, 150, 80)), 0)
    yield from members("Glance", glance)
    yield from members("glance.camera", glance.camera)
    yield from members("glance.subjects[]", glance.subjects[0])
    yield from members("glance.locks[]", glance.locks["target"])
    yield f"python glance.crop on the first frame is {tuple(map(float, glance.crop))}"
    yield from members("Autotracker()", Autotracker(make_head("demo")))
    yield from (
        f"python Pilot().{name}"
        for name in ("state", "message", "following", "speeds")
        if hasattr(Pilot(), name)
    )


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
    parts = python, imported, results, settings, flags, event_fields, columns, routes
    return list(dict.fromkeys(fact for part in parts for fact in part()))


def record(folder):
    folder.mkdir()
    (folder / "surface.txt").write_text("\n".join(surface()) + "\n")
    (folder / "events.schema.json").write_text(json.dumps(events.event_schema(), indent=1) + "\n")
    shutil.copytree(ROOT / "examples", folder / "examples", ignore=shutil.ignore_patterns("*.html", "__*"))
    (folder / "client/saccade_server/files").mkdir(parents=True)
    (folder / "client/saccade_server/__init__.py").touch()
    for name in CLIENT_FILES:
        shutil.copy(ROOT / "saccade_server" / name, folder / "client/saccade_server" / name)
    write_stored_files(folder / "stored")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
