"""What differs from the start, resetting it, and profiles."""

import pytest
from playwright.sync_api import expect

from tests.serving import eventually
from tests.viewer.page import PEOPLE

pytestmark = pytest.mark.usefixtures("few_pictures")


def ask(server, path):
    return server.http.get(f"/api/{path}?source=people").json()


def test_what_differs_is_marked_and_is_reset_singly_or_all_at_once(server, people):
    people.unfold("Settings").unfold("Changes").says("no-changes", "as it was at the start")
    expect(people["kept"].locator("span:visible")).to_contain_text("until the server stops")
    expect(people["kept"].locator("span:visible")).to_contain_text("--data DIR")
    people.press("home", "radio")
    people.type("Fovea (px)", "128")
    theirs = {"framing": "close", "ignore": [[0, 0, 9, 9]], "zones": {"door": [[0, 0], [9, 0], [9, 9]]}}
    server.http.patch("/api/config?source=people", json=theirs)
    people.says("subject-count", "2 in view")
    people.click(*PEOPLE[0][:2])
    people.says("unkept", "6 changes not kept")
    people.says("changes", "When still rest at the start, now home")  # the file's value, not the default
    marked = ["Zones and regions (2)", "Locks", "Framing", "Fovea (px)", "When still"]
    expect(people.page.locator(".differs")).to_have_text(marked)

    people.press("Reset Fovea to 256, as at the start")
    expect(people.field("Fovea (px)")).to_have_value("256")
    people.press("Reset Zones")
    people.answer("Reset")
    people.says("unkept", "4 changes")
    people.press("Reset all")
    people.says("confirm", "Regions, zones and locks")
    people.page.keyboard.press("r")
    people.answer("Cancel")
    people.press("Reset Framing")
    people.says("unkept", "3 changes")
    assert set(ask(server, "changes")["changes"]) == {"when_still", "ignore", "locks"}

    people.press("Reset all")
    people.answer("Reset all")
    people.says("no-changes", "as it was at the start")
    people.says("lock-state", "none")
    expect(people.page.locator(".differs")).to_have_count(0)
    assert ask(server, "changes")["changes"] == {}


def test_a_data_folder_that_fails_or_was_damaged_is_reported_at_the_top(people):
    news = {"kept": True, "problem": "the disk is full", "notice": "a damaged database was set aside"}
    people.page.route("**/api/changes?*", lambda route: route.fulfill(json={"changes": {}, **news}))
    people.says("data-problem", "not being stored: the disk is full")
    people.says("data-notice", "A damaged database was set aside")
    people.press("Dismiss")
    news["problem"] = None
    expect(people["data-problem"]).to_be_hidden()
    expect(people["data-notice"]).to_be_hidden()


def test_tuning_that_a_profile_replaces_is_named_and_comes_back(server, people):
    people.unfold("Settings").type("Refractory (s)", "0.9")
    people.press("Faces", "switch")  # off, as the other profile has it too
    people.says("unkept", "2 changes")
    tuned = ask(server, "config")
    people.press("paper", "radio")
    people.says("notice", "replaces your tuning of Refractory, Faces")
    expect(people.field("Refractory (s)")).to_have_value("0")
    people.type("Threshold decay (s)", "2")
    eventually(lambda: ask(server, "config")["threshold_decay_s"] == 2)

    people.page.reload()
    people.watching().press("default", "radio")
    people.says("notice", "Your tuning is back: Refractory, Faces.")
    assert ask(server, "config") == tuned
    people.press("paper", "radio")
    expect(people.field("Threshold decay (s)")).to_have_value("2")
    people.press("Reset Profile")
    eventually(lambda: ask(server, "config") == tuned)
