import os
import subprocess
import sys
from types import ModuleType

import pytest

from saccade_server.jit.fingerprint import fingerprint

LIBRARY = """
from collections import namedtuple
import numpy as np
from numba.extending import intrinsic
from saccade_server.jit import kernel

GAIN, TABLE, SHAPE, LANES, UNUSED = 2, np.arange(2000.0), (3, (4, 5)), 32, "a"
Point = namedtuple("Point", "x y")

def _width():
    return LANES

@intrinsic
def load(typing):
    def emit():
        return _width()

@kernel
def callee(x, offset=7):
    return callee(x - 1) if x else TABLE[x] + SHAPE[0] + Point(x, offset).x + load()
"""
USER = "def caller(x): return library.GAIN * library.callee(x)"


def fingerprint_with(source):
    library = ModuleType("library")
    exec(source, vars(library))
    user = {"library": library, "__name__": "user"}
    exec(USER, user)
    return fingerprint(user["caller"])


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("= 2,", "= 3,", True),
        ("= 2,", "= 2.0,", True),
        ("np.arange(2000.0)", "np.arange(2000.0) + (np.arange(2000) == 1000)", True),
        ("(4, 5)", "(4, 6)", True),
        ("32", "16", True),
        ('"x y"', '"y x"', True),
        ("offset=7", "offset=8", True),
        ("x - 1", "x - 2", True),
        ("x - 1", "x + 1", True),
        ('"a"', '"b"', False),
        ("@kernel", "# moved down\n\n@kernel", False),
    ],
)
def test_it_changes_with_all_that_is_compiled_in_and_nothing_else(old, new, matters):
    assert old in LIBRARY
    assert (fingerprint_with(LIBRARY.replace(old, new)) != fingerprint_with(LIBRARY)) == matters


def test_it_changes_with_the_operators_that_come_with_an_intrinsic(tmp_path):
    def with_operators(name):
        (path := tmp_path / f"{name}.py").write_text(f"{LIBRARY}\nOPERATORS = {name!r}\n")
        return fingerprint_with(compile(path.read_text(), path, "exec"))

    assert with_operators("add") == with_operators("add") != with_operators("subtract")


def test_every_kernel_has_the_same_fingerprint_in_every_process():
    code = """
import gc, importlib, pathlib, saccade_server
from saccade_server.jit.cache import KernelCache
root = pathlib.Path(saccade_server.__file__).parent
for path in root.rglob("*.py"):
    if b"\\n@kernel" in path.read_bytes():
        importlib.import_module(".".join(path.relative_to(root.parent).with_suffix("").parts))
print(*sorted(f"{c._kernel}:{c._code}" for c in gc.get_objects() if type(c) is KernelCache))
"""
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed}
        ).split()
        for seed in "12"
    )
    assert len(first) > 30
    assert first == second
