"""/docs: the OpenAPI description as a plain page, which loads nothing from the network."""

from html import escape
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

router = APIRouter(include_in_schema=False)

_STYLE = """
:root { color-scheme: light dark; }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem; }
section { border-top: 1px solid #8885; padding-bottom: 0.5rem; overflow-x: auto; }
h3, td:first-child { font-family: ui-monospace, monospace; }
td { padding: 0.1rem 1.2rem 0.1rem 0; vertical-align: top; }
"""

# OpenAPI cannot describe WebSockets.
_SOCKETS = {
    "/ws/fixations": "The events, as text. Takes source, types, since, run and visits_after.",
    "/ws/snapshots": "Each look that is worth sending, as a header and a JPEG. Takes source, since and run.",
    "/ws/view": "Each frame with its gaze and the eye's inner maps, for the viewer. Takes source and width.",
    "/ws/crop": "Each framed picture as a JPEG, to be answered with ack. Takes source and width.",
    "/ws/camera": "Takes a JPEG in each message for a browser source, and answers each with ack.",
}


@router.get("/docs.css")
async def style() -> Response:
    return Response(_STYLE, media_type="text/css")


@router.get("/docs")
async def reference(request: Request) -> HTMLResponse:
    api = request.app.openapi()
    title = escape(f"{api['info']['title']} {api['info']['version']}")
    routes = [
        _section(f"{method.upper()} {path}", route.get("description", ""), _route_rows(route))
        for path, methods in api["paths"].items()
        for method, route in methods.items()
    ]
    sockets = [_section(f"WS {path}", text, []) for path, text in _SOCKETS.items()]
    shapes = [
        _section(name, schema.get("description", ""), _field_rows(schema))
        for name, schema in api["components"]["schemas"].items()
    ]
    return HTMLResponse(
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<title>{title}</title><link rel="stylesheet" href="docs.css"><link rel="icon" href="data:,">'
        f"<h1>{title}</h1><p>{escape(api['info']['description'])}</p>"
        '<p><a href="./">Viewer</a> · <a href="openapi.json">OpenAPI</a></p>'
        f"<h2>Routes</h2>{''.join(routes + sockets)}<h2>Shapes</h2>{''.join(shapes)}</html>"
    )


def _section(title: str, text: str, rows: list[tuple[str, str, str]]) -> str:
    row = "<tr><td>{}</td><td>{}</td><td>{}</td></tr>"
    cells = "".join(row.format(escape(name), kind, escape(meaning)) for name, kind, meaning in rows)
    title = escape(title)
    return f'<section id="{title}"><h3>{title}</h3><p>{escape(text)}</p><table>{cells}</table></section>'


def _route_rows(route: dict[str, Any]) -> list[tuple[str, str, str]]:
    parameters = route.get("parameters", [])
    rows = [(f"?{p['name']}", _type_html(p["schema"]), p.get("description", "")) for p in parameters]
    if "requestBody" in route:
        rows.append(("body", _content(route["requestBody"]), ""))
    return rows + [(status, _content(r), r["description"]) for status, r in route["responses"].items()]


def _field_rows(schema: dict[str, Any]) -> list[tuple[str, str, str]]:
    fields = schema.get("properties", {})
    return [(name, _type_html(field), field.get("description", "")) for name, field in fields.items()]


def _content(message: dict[str, Any]) -> str:
    contents = message.get("content", {}).items()
    return ", ".join(_type_html(v["schema"]) if "json" in media else escape(media) for media, v in contents)


def _type_html(schema: dict[str, Any]) -> str:
    """A schema in a few words of HTML."""
    if "$ref" in schema:
        name = escape(schema["$ref"].rpartition("/")[2])
        return f'<a href="#{name}">{name}</a>'
    if "anyOf" in schema:
        return " or ".join(map(_type_html, schema["anyOf"]))
    if "enum" in schema or "const" in schema:
        return escape(", ".join(map(str, schema.get("enum") or [schema["const"]])))
    if "items" in schema:
        return f"list of {_type_html(schema['items'])}"
    return escape(schema.get("type", "any"))
