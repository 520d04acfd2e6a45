"""A floor imports only from itself and from floors below it."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "saccade_server"
FLOORS = {
    **dict.fromkeys(["vision", "targets", "tracking", "selection", "framing", "sources"], 1),
    **dict.fromkeys(["eye", "outputs", "ptz", "client"], 2),
    **dict.fromkeys(["live", "batch"], 3),
    "server": 4,
    **dict.fromkeys(["cli", "__init__", "__main__"], 5),
}
MODULES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def imported_by(module):
    for node in ast.walk(ast.parse((PACKAGE / module).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def part_of(module):
    return module.parts[0].removesuffix(".py")


def test_nothing_imports_upward():
    upward = [
        (str(module), name[1])
        for module in MODULES
        for name in imported_by(module)
        if name[0] == "saccade_server"
        and name[1:]
        and FLOORS.get(name[1], 0) > FLOORS.get(part_of(module), 0)
    ]
    assert len(MODULES) > 50
    assert upward == []


@pytest.mark.parametrize("part", ["vision", "targets", "framing", "eye"])
def test_the_model_knows_no_thread_socket_or_clock(part):
    used = {name[0] for module in MODULES if part_of(module) == part for name in imported_by(module)}
    assert "numpy" in used
    assert not used & {"threading", "asyncio", "socket", "time", "datetime"}
