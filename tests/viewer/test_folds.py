"""Panels that are folded away until they are in use."""

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.usefixtures("few_pictures")

UNUSED = ["Subjects", "Locks", "Framing", "Motion cortex", "Patterns", "Settings", "Changes"]


def has_folded(viewer, titles):
    expect(viewer["panels"].get_by_role("heading").get_by_role("button", expanded=False)).to_have_text(titles)


def test_a_panel_opens_when_it_comes_into_use_unless_the_user_has_folded_it(server, viewer):
    has_folded(viewer, UNUSED)
    expect(viewer["retina"]).to_be_visible()
    expect(viewer["framing-help"]).to_be_hidden()
    viewer.unfold("Framing").says("framing-help", "steady shot")
    viewer.press("Framing")  # a look inside is no choice
    server.http.patch("/api/config", json={"framing": "close"})
    has_folded(viewer, ["Subjects", "Locks", "Motion cortex", "Patterns", "Settings"])

    for title in ("Framing", "Changes", "Settings"):
        viewer.press(title)
    viewer.page.reload()
    viewer.watching().says("unkept", "1 change")
    has_folded(viewer, ["Subjects", "Locks", "Framing", "Motion cortex", "Patterns", "Changes"])

    viewer["unkept"].click()
    viewer.says("changes", "now close")
    viewer.press("Framing", "switch")
    expect(viewer["unkept"]).to_be_hidden()
    viewer.press("Framing", "switch")
    expect(viewer["framed"]).to_be_visible()

    viewer.choose("people")
    has_folded(viewer, ["Locks", "Framing", "Motion cortex", "Patterns", "Changes"])
