"""Events for sinks to take, with no eye behind them."""

from saccade_server.events import Gaze, Lock, Subject, Visit


def lock(target, state="locked", t=0, x=10, confidence=0.9, source="door"):
    box = {"x": x, "y": 10, "width": 8, "height": 8, "confidence": confidence}
    return Lock(source=source, frame=0, t=t, seq=0, target=target, state=state, **box)


def gaze(t=0, x=10, subjects=(), source="door"):
    """`subjects` are labels."""
    box = {"x": 1, "y": 1, "width": 8, "height": 8, "confidence": 1}
    more = {"subjects": [Subject(id=n, label=label, **box) for n, label in enumerate(subjects)]}
    place = {"x": x, "y": 10, "nx": 0, "ny": 0, "fovea": (0, 0, 16, 16), "mode": "hold"}
    return Gaze(source=source, frame=0, t=t, seq=0, **place, **(more if subjects else {}))


PERSON = {"id": 1, "label": "person", "x": 50, "y": 60, "width": 40, "height": 90, "confidence": 0.8}
FACE = {**PERSON, "id": 2, "label": "face", "speaking": 0.75, "parent": 1}


def gaze_at_a_speaker():
    """Its subjects are PERSON and FACE."""
    return gaze().model_copy(update={"subjects": (Subject(**PERSON), Subject(**FACE)), "subject": 2})


def visit(number, state="started", source="door"):
    times = {"started_at": 1700000000, "duration_s": 1, "announced_at": 1700000001 + number}
    return Visit(source=source, id=number, subject=1, label="face", state=state, zones=("café",), **times)
