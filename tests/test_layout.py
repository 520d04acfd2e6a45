"""The package's structure: its floors, who may choose whom to watch, and its class names."""

import ast
from collections import Counter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "saccade_server"
FLOORS = [
    "sources files jit geometry numeric config events snapshot errors client",
    "vision",
    "targets",
    "tracking",
    "selection",
    "framing ptz",
    "eye outputs",
    "live batch",
    "server",
    "cli __init__ __main__",
]
FLOOR_OF = {part: number for number, parts in enumerate(FLOORS) for part in parts.split()}
MODULES = {path.relative_to(PACKAGE): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}

# What a chooser would need: the other candidates, or their scores.
CANDIDATES = {
    "subjects",
    "locks",
    "mover",
    "challenger",
    "interest",
    "scores",
    "preferred",
    "dwell_s",
    "speaking",
    "live",
}


def part_of(module):
    return module.parts[0].removesuffix(".py")


def nodes_in(*parts):
    chosen = [tree for module, tree in MODULES.items() if module.as_posix().startswith(parts)]
    assert chosen
    return [node for tree in chosen for node in ast.walk(tree)]


def imports(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def run_time_imports(tree):
    """All but the import of `Glance` for annotations, which the released calls in ptz/ take."""
    typing_only = [
        statement
        for node in tree.body
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        for statement in node.body
        if ast.unparse(statement) == "from saccade_server.eye import Glance"
    ]
    return imports(node for node in ast.walk(tree) if node not in typing_only)


def test_nothing_imports_upward():
    upward = [
        (str(module), name[1])
        for module, tree in MODULES.items()
        for name in run_time_imports(tree)
        if name[0] == "saccade_server"
        and name[1:] not in ([], ["__version__"])
        and FLOOR_OF[name[1]] > FLOOR_OF[part_of(module)]
    ]
    assert len(MODULES) > 50
    assert upward == []


@pytest.mark.parametrize("part", ["vision", "targets", "tracking", "selection", "framing", "eye"])
def test_the_model_knows_no_thread_socket_or_clock(part):
    used = {name[0] for name in imports(nodes_in(part))}
    assert "math" in used
    assert not used & {"threading", "asyncio", "socket", "time", "datetime"}


@pytest.mark.parametrize("part", ["eye/fovea.py", "framing/", "ptz/"])
def test_the_fovea_the_crop_and_the_head_carry_out_the_focus_and_choose_nobody(part):
    nodes = nodes_in(part)
    read = [node for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Load)]
    assert "lead" in {node.attr for node in read}
    assert not {node.attr for node in read} & CANDIDATES
    # The scene's tracks may only be used to name what lies under the gaze.
    calls = [node for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func) == "subject_at"]
    tracks = [node for node in read if ast.unparse(node).endswith("scene.tracks")]
    assert tracks == [call.args[0] for call in calls]
    modules = {".".join(name[1:3]) for name in imports(nodes) if name[1:2] in (["selection"], ["tracking"])}
    assert modules <= {"selection.focus", "tracking.scene"}


def test_no_two_classes_have_one_name():
    names = Counter(node.name for node in nodes_in("") if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
