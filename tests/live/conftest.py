import pytest

from tests.live.rigs import write_clip
from tests.serving import serving


@pytest.fixture(scope="session")
def clip(tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("footage") / "clip.avi")


@pytest.fixture(scope="session")
def _running(clip):
    with serving("demo", clip) as server:
        yield server


@pytest.fixture
def server(_running):
    """One server on the demo and a clip for all tests that leave it running, tidied after each."""
    http = _running.http
    settings = http.get("/api/config").json()
    printed = len(_running.output())
    yield _running
    for source in http.get("/api/sources").json():
        chosen = {"source": source["name"]}
        if source["removable"]:
            http.delete("/api/sources", params=chosen)
        else:
            http.delete("/api/lock", params=chosen)
            http.patch("/api/config", params=chosen, json=settings)
    assert "Traceback" not in _running.output()[printed:]
