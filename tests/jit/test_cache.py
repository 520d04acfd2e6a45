"""The cache, in an install of its own that is upgraded, damaged and write-protected between starts."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import saccade_server

SOURCES = {
    "gain.py": "GAIN = 2\n",
    "inner.py": """
from saccade_server.gain import GAIN
from saccade_server.jit import kernel

@kernel
def scale(x):
    return GAIN * x
""",
    "outer.py": """
from saccade_server.inner import scale
from saccade_server.jit import kernel

@kernel
def respond(x):
    return scale(x) + 1

@kernel
def rest(x):
    return x
""",
}
START = """
from saccade_server import outer
kernels = [value for value in vars(outer).values() if hasattr(value, "py_func")]
answer, *_ = [outer.respond(10)] + [kernel(10) for kernel in kernels]
print(answer, *sorted(kernel.__name__ for kernel in kernels if kernel.stats.cache_misses))
"""
ALL = "respond rest scale"


class Install:
    def __init__(self, root):
        self.root, self.package = root, root / "site" / "saccade_server"

    def start(self, **env):
        """The answer, and the kernels that had to be compiled."""
        home = str(self.root / "home")
        env = {"PYTHONPATH": str(self.package.parent), "HOME": home, "XDG_CACHE_HOME": home} | env
        kept = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        # Root writes whatever the permissions say, unless it gives up the right to.
        plain = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
        done = subprocess.run(
            [*plain, sys.executable, "-P", "-c", START], env=kept | env, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.strip()

    def edit(self, name, old, new):
        path = self.package / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
        for bytecode in path.parent.glob(f"__pycache__/{path.stem}.*.pyc"):  # as pip does
            bytecode.unlink()

    def entries(self):
        return sorted(self.root.rglob("*.kernel"))

    def protect(self, folder):
        for path in [folder, *folder.rglob("*")]:
            path.chmod(path.stat().st_mode & ~0o222)


@pytest.fixture(scope="module")
def started_once(tmp_path_factory):
    install = Install(tmp_path_factory.mktemp("install"))
    ignore = shutil.ignore_patterns("saccade-kernels", "*.nb?")
    shutil.copytree(Path(saccade_server.__file__).parent, install.package, ignore=ignore)
    (install.root / "home").mkdir()
    for name, source in SOURCES.items():
        (install.package / name).write_text(source)
    assert install.start() == f"21 {ALL}"
    return install


@pytest.fixture
def install(started_once, tmp_path):
    yield Install(shutil.copytree(started_once.root, tmp_path / "moved", copy_function=shutil.copy))
    subprocess.run(["chmod", "-R", "u+w", tmp_path], check=True)


def test_a_constant_two_files_away_recompiles_just_the_kernels_that_depend_on_it(install):
    install.edit("gain.py", "2", "3")
    install.edit("outer.py", "@kernel\ndef rest", "# A comment moves it down.\n@kernel\ndef rest")
    assert install.start() == "31 respond scale"
    assert len(install.entries()) == 3


def test_a_new_release_compiles_afresh_and_leaves_nothing_of_the_old(install):
    old = {*install.entries(), install.package / "__pycache__" / "kernel.f-1.py311.nbi"}
    for path in old:
        path.touch()
    install.edit("__init__.py", saccade_server.__version__, "99.0")
    install.edit("outer.py", "def rest", "def idle")
    assert install.start() == "21 idle respond scale"
    assert len(install.entries()) == 3
    assert not any(path.exists() for path in old)


def test_damaged_entries_are_compiled_again_and_repaired(install):
    emptied, cut, flipped = install.entries()
    emptied.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:-100])
    content = bytearray(flipped.read_bytes())
    content[content.index(b"\x7fELF") + 100 if sys.platform == "linux" else 1000] ^= 0xFF
    flipped.write_bytes(content)
    assert [install.start(), install.start()] == [f"21 {ALL}", "21"]


def test_a_read_only_cache_is_used_and_what_it_lacks_goes_to_the_users_folder(install):
    next(path for path in install.entries() if ".rest-" in path.name).unlink()
    install.protect(install.root)
    assert install.start() == "21 rest"
    assert len(install.entries()) == 2
    (install.root / "home").chmod(0o700)
    assert install.start() == "21 rest"
    assert [path.is_relative_to(install.root / "home") for path in install.entries()] == [True, False, False]


def test_a_chosen_folder_is_shared_by_installs_and_may_be_read_only(started_once, install):
    chosen = install.root / "chosen"
    assert started_once.start(NUMBA_CACHE_DIR=str(chosen)) == f"21 {ALL}"
    install.protect(install.root)
    assert install.start(NUMBA_CACHE_DIR=str(chosen)) == "21"


def test_checked_kernels_are_kept_apart_from_unchecked_ones(install):
    assert install.start(NUMBA_BOUNDSCHECK="1") == f"21 {ALL}"
    assert len(install.entries()) == 6
