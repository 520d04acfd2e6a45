"""The bound on snapshots that wait for readers, and what those are told."""

import contextlib
import threading
from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.live import snapshot_log
from saccade_server.live.snapshot_log import ENTRY_BYTES, MAX_WAITING, SnapshotLog, SnapshotReader
from saccade_server.snapshot import Snapshot
from tests.serving import eventually

PICTURE = np.zeros((8, 8, 3), np.uint8)
FIELDS = {"id": 0, "frame": 0, "t": 0, "fixation": 0, "x": 4, "y": 4, "box": (0, 0, 8, 8), "subject": None}


def snapshot(source, cut=lambda: PICTURE):
    return Snapshot.from_cut(cut, source=source, kind="mover", label="mover", reason="new", **FIELDS)


SIZE = len(snapshot("").jpeg) + ENTRY_BYTES


@contextlib.contextmanager
def running(room_for=1000):
    log = SnapshotLog("run", room_for * SIZE)
    log.add_source("door")
    log.add_source("street")
    log.thread.start()
    try:
        yield log
    finally:
        log.close()
        log.thread.join()


def reader_of(log, source=None, **since):
    reader = SnapshotReader(lambda: None, source)
    log.subscribe(reader, since)
    return reader


def add(log, *sources):
    """Returns once they are encoded."""
    woken = threading.Semaphore(0)
    watcher = SnapshotReader(woken.release)
    log.subscribe(watcher, {})
    woken.acquire()
    for source in sources:
        log.add([snapshot(source)])
        assert woken.acquire(timeout=60)
    log.unsubscribe(watcher)


def read(log, reader):
    return [(header.source, header.id, header.missed) for header, _ in iter(lambda: log.take(reader), None)]


@given(st.lists(st.sampled_from(["door", "street", "read"]), max_size=40), st.integers(2, 6))
def test_every_snapshot_is_either_read_in_order_or_counted_as_missed(steps, room_for):
    with running(room_for) as log:
        reader = reader_of(log)
        got = []
        for step in [*steps, "door", "read", "street", "read"]:
            if step == "read":
                batch = read(log, reader)
                assert len(batch) <= room_for
                got += batch
            else:
                add(log, step)
    for source in ("door", "street"):
        following = 0
        for _, number, missed in (each for each in got if each[0] == source):
            assert missed >= 0 and number == following + missed
            following = number + 1
        assert following == steps.count(source) + 1


def test_a_busy_source_does_not_crowd_out_a_quiet_one():
    with running(room_for=3) as log:
        reader = reader_of(log)
        add(log, "door", *["street"] * 10)
        assert read(log, reader) == [("door", 0, 0), ("street", 8, 8), ("street", 9, 0)]


def test_a_reader_begins_now_or_resumes_after_an_id():
    with running() as log:
        add(log, "door", "street", "door", "door")
        readers = reader_of(log), reader_of(log, "door", door=1), reader_of(log, "door", door=99)
        add(log, "door")
        assert [[number for _, number, _ in read(log, reader)] for reader in readers] == [[3], [2, 3], [3]]


def test_what_the_encoder_has_no_time_for_or_fails_on_is_counted_as_missed(caplog):
    began, go_on = threading.Event(), threading.Event()

    def failing_slowly():
        began.set()
        go_on.wait()
        raise ValueError("damaged")

    with running() as log:
        reader = reader_of(log)
        log.add([snapshot("door", failing_slowly)])
        began.wait()
        for _ in range(MAX_WAITING + 5):
            log.add([snapshot("door")])
        go_on.set()
        got = []
        eventually(lambda: got.extend(read(log, reader)) or len(got) == MAX_WAITING)
        add(log, "door")
        assert got[0] == ("door", 1, 1)
        assert read(log, reader) == [("door", MAX_WAITING + 6, 5)]
    assert "damaged" in caplog.text


def test_an_eye_chooses_only_while_someone_reads_its_source():
    told = []
    eye = SimpleNamespace(source="door", use_snapshots=told.append)
    with running() as log:
        reader_of(log, "street")
        log.prepare(eye)
        readers = reader_of(log), reader_of(log, "door")
        for reader in readers:
            log.prepare(eye)
            log.unsubscribe(reader)
        log.prepare(eye)
    assert told == [False, True, False]


def test_pictures_are_forgotten_once_nobody_reads(monkeypatch):
    monkeypatch.setattr(snapshot_log, "KEEP_S", 0.01)
    with running() as log:
        reader = reader_of(log)
        add(log, "door")
        log.unsubscribe(reader)
        eventually(lambda: not read(log, SnapshotReader(lambda: None)))
