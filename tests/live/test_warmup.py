"""The warm-ups reach every kernel, each in the stage that the server waits for before it needs it."""

import subprocess
import sys

import pytest

PLAY = """
import gc, importlib, pathlib
import cv2
import saccade_server
from saccade_server import Config, Eye
from saccade_server.eye.warmup import warm_ups
from saccade_server.jit.cache import KernelCache
from saccade_server.sources.demo import DemoSource, demo_templates

scene, eye, ticks = DemoSource(), Eye(), iter(range(10**6))

def play(after, command):
    for call in warm_ups(Config(), after):
        call()
    before = loaded()
    command()
    for kind in ["moving"] * 30 + ["panning"] * 10 + ["still"] * 30:
        t = next(ticks) / 10
        frame = scene.frame_at(0)[:, :, 0] if kind == "still" else scene.frame_at(t)
        if kind == "panning":
            frame = cv2.warpAffine(frame, cv2.getRotationMatrix2D((0, 900), t % 7, 1), (640, 480))
        eye.step(frame, t).fovea
        eye.inspect()
    print("late:", after, *sorted(map(str, loaded() - before)))

def kernels():
    return [cache._dispatcher for cache in gc.get_objects() if type(cache) is KernelCache]

def loaded():
    return {(kernel.__name__, types) for kernel in kernels() for types in kernel.signatures}

def tune(**changes):
    eye.config = eye.config.changed(changes)

play("eye", lambda: tune(ignore=[(0, 0, 50, 50)], least_motion_s=0.2, framing="close"))
play("lock", lambda: eye.lock(320, 240))
eye.release()
play("recognizer", lambda: eye.use_templates(demo_templates()))
play("extras", lambda: tune(cortex=True, direction_deg=90))
play("extras", lambda: tune(profile="paper"))

root = pathlib.Path(saccade_server.__file__).parent
for path in root.rglob("*.py"):
    if b"\\n@kernel" in path.read_bytes():
        importlib.import_module(".".join(path.relative_to(root.parent).with_suffix("").parts))
inner = {name for kernel in kernels() for name in kernel.py_func.__code__.co_names}
print("missed:", *sorted(k.__name__ for k in kernels() if not k.signatures and k.__name__ not in inner))
"""


@pytest.fixture(scope="module")
def printed():
    return subprocess.check_output([sys.executable, "-c", PLAY], text=True).splitlines()


def test_no_kernel_is_left_to_load_in_the_middle_of_a_stream(printed):
    assert printed[:-1] == [f"late: {stage}" for stage in ("eye", "lock", "recognizer", "extras", "extras")]


def test_every_kernel_is_reached_by_a_warm_up_or_called_by_another_kernel(printed):
    assert printed[-1] == "missed: _add_gradient"  # only `train` learns
