"""Compiling in other processes, on a few small kernels that stand in for the real ones."""

import os
import subprocess
import sys

import psutil
import pytest

from saccade_server.jit import COMPILING
from tests.serving import eventually

KERNELS = """
import os, pathlib, sys, time
import numpy as np
from saccade_server.jit import kernel

@kernel
def fill(values: np.ndarray, value: float = 2.0) -> None:
    values[0] = value

@kernel
def measure(values: np.ndarray) -> tuple[bool, float]:
    return values[0] > 1, values[0]

@kernel
def if_told(x: float) -> float:
    return x + 1

@kernel
def if_filled(x: float) -> float:
    return x * 10

def warm_up():
    fill(values := np.zeros(1))
    large, value = measure(values=values)
    if large:
        value = if_told(value)
    return if_filled(value) if values[0] else 0

def in_a_worker():
    return sys.argv[0].endswith("worker.py")

def crash():
    if in_a_worker():
        os._exit(9)
    warm_up()

def hang():
    open(f"started-{in_a_worker()}", "w").close()
    time.sleep(100)

def let_the_worker_go_first():
    while not in_a_worker() and not list(pathlib.Path().rglob("*if_filled*.kernel")):
        time.sleep(0.02)
    warm_up()

def compiled_here():
    return sorted(k.__name__ for k in (fill, measure, if_told, if_filled) if k.stats.cache_misses)
"""
COMMAND = """
import small
from saccade_server.cli.console import compiling
from saccade_server.jit import pool
pool.worker_count = lambda: 2
with compiling(small.{}):
    print(small.warm_up(), *small.compiled_here())
"""


@pytest.fixture
def python(tmp_path):
    (tmp_path / "small.py").write_text(KERNELS)
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return lambda code: subprocess.Popen([sys.executable, "-c", code], env=env, cwd=tmp_path, **pipes)


def test_a_dry_run_finds_kernels_past_the_first_and_compiles_none(python):
    out, err = python(
        "import small; from saccade_server.jit.worker import missing_kernels\n"
        "print(*sorted(k.dispatcher.__name__ for k in missing_kernels(small.warm_up)), small.compiled_here())"
    ).communicate()
    assert (out, err) == ("fill if_told measure []\n", "")


def test_a_command_says_that_it_compiles_and_takes_what_a_worker_has_done(python):
    first = python(COMMAND.format("let_the_worker_go_first")).communicate()
    assert first == ("30.0\n", f"saccade: {COMPILING}\n")
    assert python(COMMAND.format("hang")).communicate() == ("30.0\n", "")


def test_a_command_compiles_by_itself_if_the_pool_dies(python):
    out, _ = python(COMMAND.format("crash")).communicate()
    assert out == "30.0 fill if_filled if_told measure\n"


def test_workers_do_not_outlive_a_killed_command(python, tmp_path):
    with python(COMMAND.format("hang")) as command:
        eventually((tmp_path / "started-True").exists)
        workers = psutil.Process(command.pid).children()
        command.kill()

    def ended(worker):
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert workers
    eventually(lambda: all(map(ended, workers)))


def test_the_server_only_loads_what_the_pool_compiled_and_reports_its_progress(python):
    out, err = python("""
import small
from saccade_server import Config
from saccade_server.live import warmup
warmup.STAGES, warmup.warm_ups = ("lock",), lambda *_: [small.warm_up]
warmer, told = warmup.KernelLoader(Config()), []

class Telling(warmup.CompilerPool):
    def run(self):
        told.append(warmer.progress())
        super().run()

    def __setattr__(self, name, value):
        super().__setattr__(name, value)
        if name == "fraction" and told:
            told.append(warmer.progress())

warmup.CompilerPool = Telling
ready = warmer.ready("lock")
warmer.thread.start()
warmer.thread.join()
assert told == sorted(told) and told[0] == ("lock", 0) and told[-1] == ("lock", 1), told
print(ready.result(), warmer.compiling.is_set(), warmer.progress(), small.compiled_here())
""").communicate()
    assert (out, err) == ("None True None []\n", "")
