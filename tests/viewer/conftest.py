import cv2
import pytest

from saccade_server.sources.demo import DemoSource
from tests.browser import chromium
from tests.faces import room, scene_with
from tests.serving import serving
from tests.viewer.page import PEOPLE, STILL_T, Viewer


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="package")
def shared_server(tmp_path_factory):
    """`still` is one moment of the demo that holds its pose, `people` has two faces, and `demo` moves."""
    folder = tmp_path_factory.mktemp("viewer")
    cv2.imwrite(str(folder / "still.png"), DemoSource().frame_at(STILL_T))
    cv2.imwrite(str(folder / "people.png"), scene_with(room(640, 480), *PEOPLE))
    (folder / "calm.toml").write_text('when_still = "rest"')
    with serving(
        "still=still.png", "people=people.png", "demo", "--config", "calm.toml", cwd=folder
    ) as server:
        yield server


@pytest.fixture
def server(shared_server):
    """The shared server, which is put back as it started even if the test fails.

    Name it before `visit`, so that the pages are closed first and can change nothing afterwards.
    """
    yield shared_server
    for source in shared_server.http.get("/api/sources").json():
        query = {"source": source["name"]}
        shared_server.http.delete("/api/changes", params=query).raise_for_status()
        if source["kind"] == "browser":
            shared_server.http.delete("/api/sources", params=query).raise_for_status()


@pytest.fixture
def page_options():
    return {}


@pytest.fixture
def few_pictures(page_options):
    """For tests of the controls, whose time would otherwise go into drawing."""
    page_options["fps"] = 8


@pytest.fixture
def visit(browser, page_options):
    """Opens the viewer. Any script error, breach of the security policy or foreign request fails the test."""
    viewers = []

    def visit(url, **options):
        viewers.append(Viewer(browser, url, **page_options | options))
        return viewers[-1]

    yield visit
    for viewer in viewers:
        viewer.page.context.close()
    assert [fault for viewer in viewers for fault in viewer.faults] == []


@pytest.fixture
def viewer(server, visit):
    return visit(server.url).watching()


@pytest.fixture
def people(server, visit):
    return visit(f"{server.url}/?source=people").watching()
