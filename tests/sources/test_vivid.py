"""The webcam's path through a real V4L2 driver: `vivid_cases.py`, run in one boot of an emulated machine."""

import os
import platform
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.sources import vivid_cases
from tests.sources.guest import Guest
from tests.support import program

ROOT = Path(__file__).parents[2]
GUEST_TIMEOUT_S = 600
# Compiles the kernels and the server's bytecode, which would take many minutes in the guest.
PREPARE = """
from saccade_server.eye import warm_up_extras
from tests.sources.vivid_cases import serving
warm_up_extras()
with serving("demo"):
    pass
"""

pytestmark = [
    pytest.mark.skipif(
        (sys.platform, platform.machine()) != ("linux", "x86_64"),
        reason="the guest is x86-64 Linux, and runs this machine's Python",
    ),
    pytest.mark.timeout(GUEST_TIMEOUT_S + 300),
]


def case_names():
    for name, case in vars(vivid_cases).items():
        if name.startswith("test_") and hasattr(case, "pytestmark"):
            [parametrize] = case.pytestmark
            yield from (f"{name}[{value}]" for value in parametrize.args[1])
        elif name.startswith("test_"):
            yield name


@pytest.fixture(scope="module")
def results(tmp_path_factory, pytestconfig):
    """Each case's element in the JUnit report, by name."""
    guest = Guest({"vivid": vivid_cases.DRIVER_PARAMETERS})
    environment = {
        "LD_LIBRARY_PATH": os.environ.get("LD_LIBRARY_PATH", ""),
        "PATH": os.pathsep.join([str(Path(program("v4l2-ctl")).parent), os.defpath]),
        "PYTHONPATH": os.pathsep.join([str(ROOT), *filter(None, sys.path)]),
        "NUMBA_CPU_NAME": "generic",  # so that the guest's processor can use kernels that are compiled here
        # In the usual cache, they would replace some that the other tests are using.
        "NUMBA_CACHE_DIR": str(pytestconfig.cache.mkdir("guest-kernels")),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    subprocess.run([sys.executable, "-c", PREPARE], env=environment, check=True)
    folder = tmp_path_factory.mktemp("guest")
    report = folder / "report.xml"
    isolated = ["--noconftest", "--config-file", os.devnull, "--rootdir", ROOT, "-p", "no:cacheprovider"]
    output = ["-v", "--color=no", "--tb=short", "--junitxml", report]
    command = [sys.executable, "-m", "pytest", *isolated, *output, vivid_cases.__file__]
    console = guest.run(command, environment, folder, GUEST_TIMEOUT_S)
    assert report.exists(), console
    return {case.get("name"): case for case in ElementTree.parse(report).iter("testcase")}


@pytest.mark.parametrize("name", list(case_names()), ids=lambda name: name.removeprefix("test_"))
def test_in_the_guest(results, name):
    assert name in results, [
        ElementTree.tostring(case, "unicode", method="text") for case in results.values()
    ]
    # A case that passed has no children: they are failures, errors and skips.
    for fault in results[name]:
        pytest.fail(f"{fault.tag}: {fault.text}", pytrace=False)
