"""Serves the JavaScript client, and TypeScript declarations for it that are made from the models."""

import json
from functools import cache
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse, PlainTextResponse

from saccade_server.events import event_schema
from saccade_server.snapshot import SnapshotHeader

_PACKAGE = Path(__file__).parent.parent
WEB = _PACKAGE / "web" if (_PACKAGE / "web").is_dir() else _PACKAGE.parent / "web"  # a wheel, or a checkout

_PRIMITIVES = {
    "integer": "number",
    "number": "number",
    "string": "string",
    "boolean": "boolean",
    "null": "null",
}

router = APIRouter()


@router.get("/client.js", response_class=Response)
async def client() -> Response:
    """The JavaScript client: an ES module for pages and Node."""
    return FileResponse(WEB / "client.js", media_type="text/javascript")


@router.get("/client.d.ts", response_class=PlainTextResponse)
async def client_types() -> str:
    """TypeScript declarations of the client and of every event."""
    return declarations()


@cache
def declarations() -> str:
    events = event_schema()
    models = events["$defs"] | {"SnapshotHeader": SnapshotHeader.model_json_schema()}
    parts = [
        (WEB / "client-functions.d.ts").read_text(encoding="utf-8"),
        f"export type ServerEvent = {_type(events)};\n",
        *(_interface(name, schema) for name, schema in models.items()),
    ]
    return "\n".join(parts)


def _interface(name: str, schema: dict[str, Any]) -> str:
    lines = [*_comment(schema, ""), f"export interface {name} {{"]
    for field, described in schema["properties"].items():
        mark = "" if field in schema["required"] else "?"
        lines += [*_comment(described, "  "), f"  {field}{mark}: {_type(described)};"]
    return "\n".join([*lines, "}\n"])


def _comment(schema: dict[str, Any], indent: str) -> list[str]:
    words = schema.get("description", "").split()
    return [f"{indent}/** {' '.join(words)} */"] if words else []


def _type(schema: dict[str, Any]) -> str:
    """Covers as much of JSON Schema as the models use, and raises KeyError on more."""
    if "$ref" in schema:
        return schema["$ref"].rpartition("/")[2]
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return " | ".join(map(_type, choices))
    if "enum" in schema or "const" in schema:
        return " | ".join(map(json.dumps, schema.get("enum") or [schema["const"]]))
    if "prefixItems" in schema:
        return f"[{', '.join(map(_type, schema['prefixItems']))}]"
    if "items" in schema:
        return f"Array<{_type(schema['items'])}>"
    return _PRIMITIVES[schema["type"]]
