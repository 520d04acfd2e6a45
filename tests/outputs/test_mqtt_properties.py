"""What a broker would retain of a source, whatever its frames hold."""

import json
import re
from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from saccade_server.events import Gap, Status
from saccade_server.outputs.mqtt.report import MAX_LABELS, Reporter
from saccade_server.outputs.mqtt.topics import Topics
from saccade_server.outputs.mqtt.zones import OFF_DELAY_S, Occupancy
from tests.outputs.made_events import gaze, lock

TOPICS = Topics("base")
labels = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6)
awkward = st.sampled_from(["a/b", "a%2Fb", "a b", "a_b", "+", "#", "{{ 1 }}", "猫", "犬"])


def told(events, report=None):
    report = report or Reporter(TOPICS, "door")
    return [
        *report.initial_messages([]),
        *(message for event in events for message in report.event_messages(event, True)),
    ]


def locks_told(events):
    sent = [json.loads(m.payload) for m in told(events) if m.topic == "base/door/lock"]
    return [(event["target"], event["state"]) for event in sent]


@given(st.lists(st.lists(labels | awkward, max_size=5), min_size=1, max_size=6))
def test_every_label_has_a_count_and_an_entity_of_its_own(frames):
    messages = told(gaze(t / 30, subjects=names) for t, names in enumerate(frames))
    latest, seen = {m.topic: m.payload for m in messages}, {name for names in frames for name in names}
    counted = {
        topic: entity for topic, text in latest.items() if "/count_" in topic and (entity := json.loads(text))
    }
    assert all(re.fullmatch(r"homeassistant/sensor/[\w-]+/[\w-]+/config", t, re.ASCII) for t in counted)
    assert len({entity["state_topic"] for entity in counted.values()}) == len(seen)
    for entity in counted.values():
        assert re.fullmatch(r"base/door/count/[^/+#]+", entity["state_topic"])
    now = Counter(frames[-1])
    assert {name: int(latest[TOPICS.count("door", name)]) for name in seen} == {n: now[n] for n in seen}


@given(st.sets(labels | awkward, min_size=1, max_size=6))
def test_every_zone_has_a_topic_and_an_entity_of_its_own_until_it_is_deleted(names):
    occupancy = Occupancy(TOPICS, "door")
    latest = {m.topic: m.payload for m in occupancy.set_zones(names)}
    sensors = {topic: json.loads(text) for topic, text in latest.items() if topic.endswith("/config")}
    assert len(latest) == 2 * len({entity["unique_id"] for entity in sensors.values()}) == 2 * len(names)
    for topic, entity in sensors.items():
        assert re.fullmatch(r"homeassistant/binary_sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        assert re.fullmatch(r"base/door/zone/[^/+#]+", entity["state_topic"])
        assert (entity["device_class"], latest[entity["state_topic"]]) == ("occupancy", "OFF")
    assert len(list(occupancy.update(names, 0))) == len(names)
    assert {m.topic: m.payload for m in occupancy.set_zones([])} == dict.fromkeys(latest, "")
    assert list(occupancy.update(names, 100)) == []


def test_a_zone_stays_on_through_short_absences_and_goes_off_with_its_source():
    report = Reporter(TOPICS, "door")
    list(report.occupancy.set_zones(["step"]))
    present = {1, 3, 5, 20}
    changes = [
        (t, m.payload) for t in range(21) for m in report.occupancy.update(["step"] * (t in present), t)
    ]
    assert changes == [(1, "ON"), (5 + OFF_DELAY_S, "OFF"), (20, "ON")]
    down = told([Status(source="door", state="reconnecting", message="")], report)
    assert [m.payload for m in down if "/zone/" in m.topic] == ["OFF"]


def test_labels_are_bounded():
    messages = told(gaze(t, subjects=[f"label {t}"]) for t in range(MAX_LABELS + 9))
    assert len({m.topic for m in messages if "/count/" in m.topic}) == MAX_LABELS


def test_a_source_that_goes_down_shows_no_motion_and_nobody():
    events = [gaze(subjects=["face"]), Status(source="door", state="reconnecting", message="")]
    for count, expected in ((1, ("ON", "1")), (2, ("OFF", "0"))):
        latest = {m.topic: m.payload for m in told(events[:count])}
        assert (latest["base/door/motion"], latest["base/door/count/face"]) == expected


def test_a_steady_scene_is_told_at_a_bounded_rate_and_an_empty_one_once():
    frames = [e for n in range(300) for e in (lock("a", t=n / 30), gaze(n / 30, subjects=["face"]))]
    busy = Counter(m.topic.removeprefix("base/door/") for m in told(frames))
    assert 70 <= busy["lock"] <= 101 and 15 <= busy["subjects"] <= 22 and busy["count/face"] == 2
    empty = Counter(m.topic.removeprefix("base/door/") for m in told(gaze(n / 30) for n in range(300)))
    assert (empty["lock"], empty["locks"], empty["subjects"]) == (0, 1, 1)


def test_one_lock_tells_every_change_of_state():
    frames = [[("a", "locked")], [("a", "lost")], [("a", "released"), ("b", "locked")], [("b", "released")]]
    events = [e for frame in frames for e in (*(lock(*pair) for pair in frame), gaze())]
    assert locks_told(events) == [pair for frame in frames for pair in frame]


def test_of_several_locks_the_one_with_the_gaze_is_told():
    both = lock("a", x=10), lock("b", x=90)
    events = [*both, gaze(x=90), *both, gaze(x=10), lock("a", "released"), both[1], gaze(x=90)]
    assert locks_told(events) == [("b", "locked"), ("a", "locked"), ("b", "locked")]


def test_a_release_that_was_lost_in_a_gap_is_still_told():
    events = [lock("a"), gaze(), Gap(source="door", missed=9), gaze(), gaze(5)]
    assert locks_told(events) == [("a", "locked"), ("a", "released")]
