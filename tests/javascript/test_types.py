"""TypeScript from the server's declarations, and from its schema, under `tsc --strict`."""

import json
import re
import subprocess
from pathlib import Path

import jsonschema
import pytest

from saccade_server.events import ALL_EVENT_TYPES, event_schema
from tests.support import program

SAMPLES = Path(__file__).parents[1] / "samples"
BODIES = {
    "gaze": "const crop: [number, number, number, number] | null | undefined = event.crop; return crop;",
    "fixation": "const fovea: [number, number, number, number] = event.fovea; return fovea;",
}
PROGRAM = """
import { connect, mapFrame, snapshots, subscribe } from "./client.js";

const events = subscribe("", { types: ["fixation"], WebSocket, onClose: ({ reason }) => reason.length });
for await (const event of events) {
  if (event.type === "hello") mapFrame(document.body, event, { mirrored: true }).toElement(0, 0)[1].toFixed();
  else if (event.type === "gap") event.missed.toFixed();
  else event.cause.toUpperCase();
}
for await (const { jpeg, box, missed } of snapshots("")) new Blob([jpeg.slice(box[3] + missed), jpeg]);
connect("", "ws/crop", { query: { width: 64 }, onMessage: (_, socket) => socket.send("ack") }).close();
// @ts-expect-error
subscribe("", { types: ["blink"] });
"""


def switch(imported, module, types):
    cases = "\n".join(f'case "{name}": {{ {BODIES.get(name, "return event.source;")} }}' for name in types)
    return f"""
    import type {{ {imported} }} from "./{module}.js";
    export function read(event: {imported}) {{
      switch (event.type) {{ {cases} }}
      const unhandled: never = event;
      return unhandled;
    }}
    """


def test_a_switch_over_every_event_compiles_and_one_that_lacks_a_case_does_not(server, tmp_path):
    (tmp_path / "client.d.ts").write_text(server.http.get("/client.d.ts").text)
    schema = server.http.get("/api/events.schema.json").text
    generated = subprocess.check_output([program("json2ts")], input=schema, text=True, cwd=tmp_path)
    (tmp_path / "generated.d.ts").write_text(generated)
    (tmp_path / "program.ts").write_text(PROGRAM)
    but_lock = [name for name in ALL_EVENT_TYPES if name != "lock"]
    for module, union in (("client", "ServerEvent"), ("generated", "SaccadeServerEventProtocol1")):
        (tmp_path / f"{module}_whole.ts").write_text(switch(union, module, ALL_EVENT_TYPES))
        (tmp_path / f"{module}_short.ts").write_text(switch(union, module, but_lock))
    flags = "--strict", "--noEmit", "--target", "es2022", "--module", "preserve", "--skipDefaultLibCheck"
    files = sorted(path.name for path in tmp_path.glob("*.ts"))
    done = subprocess.run([program("tsc"), *flags, *files], cwd=tmp_path, capture_output=True, text=True)
    assert re.sub(r"\(\d+,\d+\)", "", done.stdout).splitlines() == [
        f"{module}_short.ts: error TS2322: Type 'Lock' is not assignable to type 'never'."
        for module in ("client", "generated")
    ]


def test_the_schema_is_valid_and_takes_the_released_events_but_none_without_a_type():
    jsonschema.Draft202012Validator.check_schema(event_schema())
    validator = jsonschema.Draft202012Validator(event_schema())
    lines = [line for path in SAMPLES.rglob("gaze.jsonl") for line in path.read_text().splitlines()]
    assert len(lines) > 15
    for line in lines:
        validator.validate(json.loads(line))
    with pytest.raises(jsonschema.ValidationError):
        validator.validate({"source": "door", "missed": 1})
