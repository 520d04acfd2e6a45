"""Kernels that are not cached are compiled by a child process, and only loaded by the server."""

import os
import subprocess
import sys
import textwrap

# Stands in for the lock's module, with one small kernel, so that the test need not wait for the real ones.
KERNELS = """
    from saccade_server.jit import kernel

    @kernel
    def double(x):
        return 2 * x

    def warm_up():
        double(1)
"""
SITE = """
    import importlib.abc, importlib.util, pathlib, sys

    class Finder(importlib.abc.MetaPathFinder):
        def find_spec(self, name, path, target=None):
            if name == "saccade_server.targets.lock":
                small = pathlib.Path(__file__).with_name("small.py")
                return importlib.util.spec_from_file_location(name, small)

    sys.meta_path.insert(0, Finder())
"""
PROBE = """
    from saccade_server import Config
    from saccade_server.live import warmup

    warmup.STAGES = ("lock",)
    warmer = warmup.Warmer(Config())
    ready = warmer.ready("lock")
    warmer.thread.start()
    ready.result()
    from saccade_server.targets.lock import double
    print(warmer.compiling.is_set(), sum(double.stats.cache_hits.values()))
"""


def test_a_cold_kernel_is_compiled_elsewhere_and_a_cached_one_just_loaded(tmp_path):
    (tmp_path / "small.py").write_text(textwrap.dedent(KERNELS))
    (tmp_path / "sitecustomize.py").write_text(textwrap.dedent(SITE))
    command = [sys.executable, "-c", textwrap.dedent(PROBE)]
    env = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    runs = [subprocess.check_output(command, env=env, text=True, timeout=180).split() for _ in range(2)]
    assert runs == [["True", "1"], ["False", "1"]]


LATER = """
    from numba.core import event
    from saccade_server import Config, Eye
    from saccade_server.live.warmup import _exercise
    from saccade_server.sources.demo import DemoSource
    from saccade_server.sources.demo import demo_templates

    scene, eye, ticks = DemoSource(), Eye(), iter(range(10**6))

    def play(after, command):
        _exercise(after, Config())
        with event.install_recorder("numba:compiler_lock") as loads:
            command()
            for still in [False] * 30 + [True] * 30:
                t = next(ticks) / 10
                frame = scene.frame_at(0)[:, :, 0] if still else scene.frame_at(t)
                eye.step(frame, t).fovea
                eye.inspect()
        print(after, len(loads.buffer))

    def tune(**changes):
        eye.config = eye.config.changed(changes)

    play("eye", lambda: tune(ignore=[(0, 0, 50, 50)]))
    play("lock", lambda: eye.lock(320, 240))
    eye.release()
    play("recognizer", lambda: eye.use_templates(demo_templates()))
    play("extras", lambda: tune(cortex=True, direction_deg=90))
    play("extras", lambda: tune(profile="paper"))
"""


def test_no_kernel_is_left_to_load_in_the_middle_of_a_stream():
    printed = subprocess.check_output([sys.executable, "-c", textwrap.dedent(LATER)], text=True)
    assert printed.splitlines() == ["eye 0", "lock 0", "recognizer 0", "extras 0", "extras 0"]
