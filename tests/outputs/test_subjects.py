"""Every output that lists subjects gives a face's `speaking` and `parent`, and no other subject's."""

import csv
import json

import jsonschema
import pytest

from saccade_server.events import Hello, event_schema
from saccade_server.outputs.mqtt.report import Reporter
from saccade_server.outputs.mqtt.topics import Topics
from saccade_server.outputs.tables.recording import Recording
from tests.outputs.made_events import FACE, PERSON, gaze_at_a_speaker


def test_the_tables(tmp_path):
    hello = Hello(source="door", width=640, height=480, fps=30, profile="default")
    for name in ("a.csv", "a.jsonl"):
        with Recording(tmp_path / name, None, ["door"]) as recording:
            recording.write([hello, gaze_at_a_speaker()])
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert json.loads(row["subjects"]) == [PERSON, FACE]
    assert json.loads((tmp_path / "a.jsonl").read_text().splitlines()[-1])["subjects"] == [PERSON, FACE]


def test_mqtt():
    messages = Reporter(Topics("base"), "door").event_messages(gaze_at_a_speaker(), True)
    (payload,) = [message.payload for message in messages if message.topic == "base/door/subjects"]
    assert json.loads(payload) == {"subjects": [PERSON, FACE], "subject": 2}


@pytest.mark.parametrize("field", ["speaking", "parent"])
def test_the_schema(field):
    validator = jsonschema.Draft202012Validator(event_schema())
    event = json.loads(gaze_at_a_speaker().to_json())
    assert validator.is_valid(event)
    event["subjects"][1][field] = "much"
    assert not validator.is_valid(event)
