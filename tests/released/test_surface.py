"""A program written against any release keeps working."""

import ast
import json
from pathlib import Path

import jsonschema
import pytest

from tests.released.surface import surface
from tests.support import saccade

RELEASES = sorted(Path(__file__).parents[1].glob("samples/release-*"))
releases = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@pytest.fixture(scope="module")
def today():
    return set(surface())


def still_holds(fact, today):
    """An argument that was needed may become optional, but no new one may be needed."""
    subject, needs, names = fact.partition(" needs only ")
    if not needs:
        return fact in today
    now = [each.removeprefix(subject + needs) for each in today if each.startswith(subject + needs)]
    return any(set(ast.literal_eval(needed)) <= set(ast.literal_eval(names)) for needed in now)


def test_a_newly_needed_argument_is_noticed():
    assert not still_holds("f needs only ['a']", {"f needs only ['a', 'b']"})
    assert not still_holds("f needs only ['a']", {"g needs only []"})


@releases
def test_nothing_that_was_released_has_gone(release, today):
    released = (release / "surface.txt").read_text().splitlines()
    assert len(released) > 300
    assert [fact for fact in released if not still_holds(fact, today)] == []


@releases
@pytest.mark.parametrize(
    "flags", ["--profile paper --fov 70", "--lock 320,240,80,80", "--cortex --templates demo"]
)
def test_events_pass_the_released_schema_and_leave_no_hole_in_seq(release, flags):
    validator = jsonschema.Draft202012Validator(json.loads((release / "events.schema.json").read_text()))
    lines = saccade("analyze", "demo", "--duration", 5, *flags.split()).stdout.splitlines()
    events = [json.loads(line) for line in lines]
    assert len(events) > 150
    for event in events:
        validator.validate(event)
    assert [event["seq"] for event in events[1:]] == list(range(len(events) - 1))
