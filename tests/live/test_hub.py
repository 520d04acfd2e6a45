import json

from hypothesis import given
from hypothesis import strategies as st

from saccade_server.events import EVENT_TYPES, Fixation, Gaze, Hello, Status, Visit
from saccade_server.live.hub import MAX_HISTORY, Hub, Subscription

PLACE = {"x": 1, "y": 1, "nx": 0, "ny": 0, "fovea": (0, 0, 16, 16), "frame": 0, "t": 0}


def gaze(seq, source="a"):
    return Gaze(source=source, seq=seq, mode="hold", **PLACE)


def fixation(seq):
    return Fixation(source="a", seq=seq, id=0, strength=0, cause="start", **PLACE)


def hello(width):
    return Hello(source="a", width=width, height=1, fps=None, profile="default")


def hub_with(*events):
    hub = Hub()
    hub.add_source("a")
    hub.add_source("b")
    hub.publish("a", events)
    return hub


def join(hub, since=None, **options):
    subscription = Subscription(lambda: None, **options)
    hub.subscribe(subscription, since)
    return subscription


def told(hub, subscription):
    """Each event's type, with its seq, its count or its width."""
    events = [json.loads(entry.text) for entry in hub.take(subscription)]
    return [(e["type"], e.get("seq", e.get("missed", e.get("width")))) for e in events]


def test_a_newcomer_gets_hello_the_current_fixation_and_the_status():
    status = Status(source="a", state="running", message="")
    hub = hub_with(hello(10), fixation(0), status, gaze(1), fixation(2), gaze(3))
    assert told(hub, join(hub)) == [("hello", 10), ("fixation", 2), ("status", None)]
    assert told(hub, join(hub, types=["gaze"])) == [("hello", 10)]
    assert told(hub, join(hub, source="b")) == []


def test_an_overflow_keeps_the_new_size_and_counts_the_rest():
    hub = hub_with(hello(10))
    slow = join(hub, max_queued=4)
    hub.take(slow)
    for event in (gaze(0), hello(20), gaze(1), gaze(2), gaze(3)):
        hub.publish("a", [event])
    assert told(hub, slow) == [("hello", 20), ("gap", 3), ("gaze", 3)]
    assert hub.missed["a"] == 3


def test_a_replay_opens_with_the_hello_that_held_then():
    hub = hub_with(hello(10), gaze(0), gaze(1), hello(20), gaze(2))
    assert told(hub, join(hub, {"a": 0})) == [("hello", 10), ("gaze", 1), ("hello", 20), ("gaze", 2)]
    assert told(hub, join(hub, {"a": 2})) == [("hello", 20)]


def test_a_replay_owns_up_to_what_is_forgotten_but_only_if_it_was_wanted():
    hub = hub_with(hello(10), fixation(0), *map(gaze, range(1, MAX_HISTORY + 10)))
    assert told(hub, join(hub, {"a": 0}))[:3] == [("hello", 10), ("gap", 9), ("gaze", 10)]
    assert told(hub, join(hub, {"a": 0}, types=["fixation"])) == [("hello", 10)]


def test_a_number_from_another_run_starts_afresh():
    hub = hub_with(hello(10), fixation(0))
    assert told(hub, join(hub, {"a": 999})) == [("hello", 10), ("fixation", 0)]


def test_removing_a_source_ends_only_its_own_subscribers():
    hub = hub_with()
    own, other, everything = join(hub, source="a"), join(hub, source="b"), join(hub)
    hub.remove_source("a")
    assert (own.ended, other.ended, everything.ended) == (True, False, False)


@given(st.lists(st.sampled_from("aaabbb.")), st.integers(1, 6))
def test_every_event_is_delivered_in_order_or_counted_in_a_gap(moves, room):
    hub = hub_with()
    subscription = join(hub, types=EVENT_TYPES, max_queued=room)
    sent, accounted = {"a": 0, "b": 0}, {"a": 0, "b": 0}
    for move in [*moves, "."]:
        if move != ".":
            hub.publish(move, [gaze(sent[move], move)])
            sent[move] += 1
            continue
        events = [json.loads(entry.text) for entry in hub.take(subscription)]
        assert len(events) <= room + len(sent)
        for event in events:
            assert event["type"] == "gap" or event["seq"] == accounted[event["source"]]
            accounted[event["source"]] += event.get("missed", 1)
    assert accounted == sent


def test_nothing_is_published_after_the_close_so_that_sinks_miss_nothing():
    hub = hub_with()
    subscription = join(hub)
    hub.publish("a", [gaze(0)])
    hub.close()
    hub.publish("a", [gaze(1)])
    assert told(hub, subscription) == [("gaze", 0)]


def test_visits_go_only_to_those_who_ask_and_outlast_a_gap_and_a_reconnection():
    def announce(number):
        fields = {
            "subject": 1,
            "label": "face",
            "state": "ended",
            "started_at": 0,
            "duration_s": 1,
            "zones": (),
        }
        hub.announce(Visit(source="a", id=number, announced_at=number, **fields))

    def ids(subscription):
        return [json.loads(entry.text)["id"] for entry in hub.take(subscription) if entry.type == "visit"]

    hub = hub_with(hello(10))
    usual, other = join(hub), join(hub, source="b", types=["visit"])
    slow = join(hub, types=["gaze", "visit"], max_queued=8)
    for number in range(3):
        announce(number)
        for seq in range(20):
            hub.publish("a", [gaze(20 * number + seq)])
    assert (ids(usual), ids(other), ids(slow)) == ([], [], [0, 1, 2])
    assert hub.missed["a"] > 40
    back = Subscription(lambda: None, types=["visit"])
    hub.subscribe(back, visits_after=0)
    assert ids(back) == [1, 2]
    for types, last_visit_at in ((["visit"], 2), (["gaze"], None)):
        (greeting,) = hub.take(join(hub, types=types))
        assert json.loads(greeting.text).get("last_visit_at") == last_visit_at
