"""The panel of a pan-tilt head, on the simulated one."""

import pytest
from playwright.sync_api import expect

from tests.serving import eventually, serving


def test_the_panel_shows_what_calibration_found_and_switches_and_limits_the_head(viewer):
    expect(viewer["head"]).to_be_hidden()
    with serving("--ptz", "demo") as server:
        viewer.page.goto("about:blank")  # a page that draws would take the processor from calibration
        found = eventually(lambda: server.http.get("/api/ptz").json()["calibration"])
        viewer.open(server.url).says("head-delay", "Delay ")
        shown_delay_s = float(viewer["head-delay"].text_content().split()[1])
        assert shown_delay_s == pytest.approx(found["delay_s"], abs=0.006)
        pan = viewer["axes"].get_by_role("row").first
        expect(pan).to_contain_text("reversed" if found["pan"]["reversed"] else "normal")
        assert viewer.painted("travel", "accent").any()

        viewer.press("Pan-tilt head", "switch")
        viewer.says("head-state", "off")
        assert server.http.get("/api/ptz").json()["enabled"] is False
        viewer.page.get_by_text("Limits and calibration").click()
        viewer.type("Travel", "1")
        viewer.says("notice", "Travel not changed: it needs 4 numbers")
        viewer.type("Travel", "1, 2, 0.5, 0")
        eventually(lambda: server.http.get("/api/config").json()["ptz_travel"] == [1, 2, 0.5, 0])
        viewer.press("Pan-tilt head", "switch")
        viewer.press("Calibrate again")
        viewer.says("head-state", "calibrating")
