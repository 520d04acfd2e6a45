"""A recording that runs for months: its types, its rotation, logrotate and a full disk."""

import contextlib
import gzip
import json
import math
import os
import re
import shutil
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from saccade_server.errors import InputError, OutputError
from saccade_server.events import Gap, Status, parse_event
from saccade_server.outputs.tables import growing, recording
from saccade_server.outputs.tables.plain import CSV_HEADER
from saccade_server.outputs.tables.recording import Recording, Rotation
from tests.media import story
from tests.outputs.made_events import visit
from tests.outputs.test_tables import read_bids

SOURCES = ["door", "yard"]
INDEX = Path(__file__).parents[1] / "samples/recording-index-1/run.jsonl.index"
EVERY_FRAME = 1e-6  # megabytes

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="renames open files, and limits their size")


def frames(count, sources=SOURCES):
    """Each source's story in turn, with its last frame going on: a lock, and a gaze."""
    stories = [story(source) for source in sources]
    for number in range(count):
        for told in stories:
            later = {"frame": number, "t": number / 10}
            yield told[number] if number < 4 else [event.model_copy(update=later) for event in told[3]]


def run(path, count, sources=SOURCES, table_format=None, **options):
    with Recording(path, table_format, sources, **options) as sink:
        sink.write([event for events in frames(count, sources) for event in events])
    return sink.paths[0]


def in_order(folder, pattern="run*"):
    return sorted(folder.glob(pattern), key=lambda path: int([1, *re.findall(r"-(\d+)", path.name)][-1]))


def names(folder):
    return [path.name for path in in_order(folder)]


def events_in(path):
    return [parse_event(line) for line in path.read_bytes().splitlines()]


def without_hellos(events):
    return [event for event in events if event.type != "hello"]


@contextlib.contextmanager
def disk_full_at(size):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_the_chosen_types_are_recorded_with_hello_and_gap(tmp_path):
    others = [visit(1), Gap(source="door", missed=1), Status(source="door", state="ended", message="")]
    for types, expected in (
        (["Visit", " fixation"], {"hello", "gap", "visit", "fixation"}),
        (None, {"hello", "gap", "status", "gaze", "fixation", "saccade", "lock", "recognition"}),
    ):
        with Recording(tmp_path / "run.jsonl", None, ["door"], types=types) as sink:
            for events in [*story(), others]:
                sink.write(events)
        assert {event.type for event in events_in(sink.paths[0])} == expected
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(
    ("name", "types", "words"),
    [
        ("a.jsonl", ["visits"], "'visits'; choose from"),
        ("a.jsonl", [], "choose from"),
        ("a.csv", ["gaze"], "JSON Lines"),
        ("a.tsv.gz", ["visit"], "JSON Lines"),
    ],
)
def test_unusable_types_are_refused(tmp_path, name, types, words):
    with pytest.raises(InputError, match=f"--record-types .*{words}"):
        Recording(tmp_path / name, None, SOURCES, types=types)


@pytest.mark.parametrize("value", [0, -1, math.nan, math.inf])
@pytest.mark.parametrize("field", ["max_mb", "max_hours", "keep"])
def test_unusable_limits_are_refused(field, value):
    with pytest.raises(InputError, match=f"--record-{field.removeprefix('max_')} needs"):
        Rotation(**{field: value})


def test_json_lines_rotate_by_size_and_each_file_greets_every_source(tmp_path):
    whole = run(tmp_path / "whole.jsonl", 60)
    run(tmp_path / "run.jsonl", 60, rotation=Rotation(max_mb=0.004))
    paths = in_order(tmp_path)
    assert len(paths) > 5 and all(4000 <= path.stat().st_size < 5000 for path in paths[:-1])
    assert without_hellos(e for path in paths for e in events_in(path)) == without_hellos(events_in(whole))
    for events in map(events_in, paths[1:]):
        assert [(event.type, event.source) for event in events[:2]] == [("hello", s) for s in SOURCES]
        assert events[-1].type == "gaze"


def test_rotated_csv_files_are_the_whole_table_in_parts(tmp_path):
    whole = run(tmp_path / "whole.csv", 40).read_bytes()
    run(tmp_path / "run.csv", 40, rotation=Rotation(max_mb=0.002))
    parts = [path.read_bytes() for path in in_order(tmp_path)]
    assert len(parts) > 5 and all(part.startswith(CSV_HEADER) for part in parts)
    assert CSV_HEADER + b"".join(part.removeprefix(CSV_HEADER) for part in parts) == whole


def test_rotated_bids_recordings_hold_every_sample_and_go_on_with_the_fixation(tmp_path):
    whole = read_bids(run(tmp_path / "whole.tsv.gz", 60, ["door"]))[0]
    run(tmp_path / "run_physio.tsv.gz", 60, ["door"], rotation=Rotation(max_mb=0.0003))
    paths = in_order(tmp_path, "run*_physio.tsv.gz")
    assert len(paths) > 1
    assert pd.concat([read_bids(path)[0] for path in paths]).values.tolist() == whole.values.tolist()
    for path in paths:
        samples, sidecar = read_bids(path)
        happenings = read_bids(path.with_name(path.name.replace("physio", "physioevents")))[0]
        first = happenings.query("trial_type == 'fixation'").iloc[0]
        assert sidecar["SourceName"] == "door"
        assert first.onset == samples.timestamp[0] == sidecar["StartTime"]


def test_files_rotate_by_time_and_an_idle_recording_makes_no_empty_ones(tmp_path, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: hour * 3600)
    monkeypatch.setattr(recording, "time", clock)
    with Recording(tmp_path / "run.jsonl", None, ["door"], ["visit"], Rotation(max_hours=2)) as sink:
        for hour in (0, 50, 51, 52, 53, 90):
            sink.write([visit(hour)] if hour else story()[0])
    found = [[event.id for event in events_in(path)[1:]] for path in in_order(tmp_path)]
    assert found == [[50, 51], [52, 53], [90]]


def test_keep_deletes_only_its_own_files_and_numbers_rise_across_restarts(tmp_path):
    others = ["run.jsonl", "run-3.jsonl", "run-2024.jsonl"]
    for name in others:
        (tmp_path / name).write_text("mine")
    rotation = Rotation(max_mb=EVERY_FRAME, keep=2)
    run(tmp_path / "run.jsonl", 4, ["door"], rotation=rotation)
    assert set(names(tmp_path)) == {*others, "run-5.jsonl", "run-6.jsonl"}
    run(tmp_path / "run.jsonl", 1, ["door"], rotation=rotation)
    assert set(names(tmp_path)) == {*others, "run-6.jsonl", "run-7.jsonl"}
    for number in (6, 7):
        (tmp_path / f"run-{number}.jsonl").unlink()
    assert run(tmp_path / "run.jsonl", 1, ["door"], rotation=rotation).name == "run-8.jsonl"
    assert all((tmp_path / name).read_text() == "mine" for name in others)


def test_keep_deletes_whole_runs_of_a_dataset_even_of_a_source_that_is_gone(tmp_path):
    run(tmp_path, 1, table_format="bids")
    for sources in (SOURCES, ["door"]):
        run(tmp_path, 1, sources, "bids", rotation=Rotation(keep=1))
    left = [re.match(r"sub-(\w+?)_.*run-(\d)", path.name).groups() for path in tmp_path.glob("*/beh/*")]
    assert sorted(left) == sorted(4 * [("door", "1"), ("yard", "1"), ("door", "3")])


def test_an_index_is_read_if_released_passed_over_if_damaged_and_refused_if_newer(tmp_path):
    index = Path(shutil.copy(INDEX, tmp_path / ".run.jsonl.index"))
    for number in (7, 8):
        (tmp_path / f"run-{number}.jsonl").touch()
    run(tmp_path / "run.jsonl", 1, rotation=Rotation(keep=2))
    assert names(tmp_path) == ["run-8.jsonl", "run-9.jsonl"]
    index.write_bytes(b"\xff{")
    run(tmp_path / "run.jsonl", 1, rotation=Rotation(keep=1))
    assert names(tmp_path) == ["run.jsonl", "run-8.jsonl", "run-9.jsonl"]
    index.write_text('{"version": 2}')
    with pytest.raises(OutputError, match="later release"):
        run(tmp_path / "run.jsonl", 1, rotation=Rotation(keep=1))
    assert json.loads(index.read_text()) == {"version": 2} and len(names(tmp_path)) == 3


def copy_and_truncate(path, old):
    shutil.copy(path, old)
    os.truncate(path, 0)


def rename_and_create(path, old):
    path.rename(old)
    path.touch()


def delete_the_folder(path, old):
    shutil.copy(path, old)
    shutil.rmtree(path.parent)


@pytest.mark.parametrize("name", ["run.jsonl", "run.csv"])
@pytest.mark.parametrize("rotate", [copy_and_truncate, Path.rename, rename_and_create, delete_the_folder])
def test_a_file_that_another_program_rotates_begins_afresh(tmp_path, name, rotate):
    path, old = tmp_path / "logs" / name, tmp_path / "old"
    with Recording(path, None, SOURCES) as sink:
        for number, events in enumerate(frames(8)):
            if number == 10:
                rotate(path, old)
            sink.write(events)
    whole = run(tmp_path / name, 8).read_bytes()
    hellos = b"".join(line for line in whole.splitlines(keepends=True) if b'"hello"' in line)
    start = hellos or CSV_HEADER
    assert path.read_bytes().startswith(start)
    assert old.read_bytes() + path.read_bytes().removeprefix(start) == whole


def test_a_table_that_is_emptied_in_the_middle_of_a_write_gets_its_header(tmp_path, monkeypatch):
    path, write_whole = tmp_path / "run.csv", growing._write_whole

    def empty_first(file, data):
        monkeypatch.undo()
        os.truncate(path, 0)
        write_whole(file, data)

    with Recording(path, None, ["door"]) as sink:
        sink.write(story()[0])
        monkeypatch.setattr(growing, "_write_whole", empty_first)
        sink.write(story()[1])
    assert pd.read_csv(path).frame.tolist() == [1]


def test_a_file_that_takes_the_recordings_name_is_left_alone(tmp_path):
    path = tmp_path / "run.csv"
    with Recording(path, None, ["door"]) as sink:
        path.unlink()
        path.write_text("mine")
        sink.write(story()[0])
    assert (path.read_text(), len(pd.read_csv(tmp_path / "run-2.csv"))) == ("mine", 1)


@pytest.mark.parametrize("rotate", [copy_and_truncate, Path.rename])
def test_bids_goes_on_in_new_files_when_another_program_rotates_one(tmp_path, rotate):
    path, old = tmp_path / "run.tsv.gz", tmp_path / "old"
    with Recording(path, None, ["door"]) as sink:
        for number, events in enumerate(story()):
            if number == 3:
                rotate(path, old)
            sink.write(events)
    assert not path.exists() or path.read_bytes() == b""
    assert [len(gzip.decompress(file.read_bytes()).splitlines()) for file in (old, *sink.paths)] == [3, 1]


@pytest.mark.parametrize("name", ["run.jsonl", "run.csv"])
def test_a_full_disk_leaves_whole_lines_and_the_recording_goes_on(tmp_path, name):
    path, told = tmp_path / name, list(frames(8, ["door"]))
    late = story("yard")
    with Recording(path, None, ["door"]) as sink:
        sink.write(told[0])
        before = path.read_bytes()
        with disk_full_at(len(before) + 20):
            for events in [*told[1:4], late[0]]:
                with pytest.raises(OutputError, match=name):
                    sink.write(events)
        assert path.read_bytes() == before
        sink.write([*told[4], *late[1]])
    if name.endswith(".csv"):
        rows = pd.read_csv(path)[["source", "frame", "fixation_id", "width"]].values.tolist()
        assert rows == [["door", 0, 0, 320], ["door", 1, 0, 320], ["door", 4, 1, 320], ["yard", 1, 0, 320]]
    else:
        gaps = Gap(source="door", missed=6), Gap(source="yard", missed=2)
        assert events_in(path) == [*told[0], *told[1], late[0][0], *gaps, *told[4], *late[1]]


def test_the_lines_that_a_full_disk_refused_are_tried_again_at_the_stop(tmp_path):
    with Recording(tmp_path / "run.jsonl", None, ["door"], ["visit"]) as sink:  # noqa: SIM117
        with disk_full_at(10), pytest.raises(OutputError):
            sink.write([visit(1)])
    assert events_in(sink.paths[0]) == [visit(1)]


@pytest.mark.parametrize("name", ["run.csv", "run.tsv.gz"])
def test_a_full_disk_makes_no_empty_files_that_push_out_the_kept_ones(tmp_path, name):
    rotation, told = Rotation(max_mb=EVERY_FRAME, keep=2), list(frames(9, ["door"]))
    with Recording(tmp_path / name, None, ["door"], rotation=rotation) as sink:
        sink.write([*told[0], *told[1]])
        before = set(tmp_path.iterdir())
        with disk_full_at(1):
            for events in told[2:8]:
                with pytest.raises(OutputError):
                    sink.write(events)
        assert set(tmp_path.iterdir()) == before
        sink.write(told[8])
    assert sink.paths[0].name.startswith("run-3.")


def test_a_pipe_is_not_rotated(tmp_path):
    pipe, read = tmp_path / "run.jsonl", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: read.append(pipe.read_bytes()), daemon=True)
    reader.start()
    run(pipe, 6, rotation=Rotation(max_mb=EVERY_FRAME, keep=1))
    reader.join()
    assert list(tmp_path.iterdir()) == [pipe]
    assert read == [run(tmp_path / "whole.jsonl", 6).read_bytes()]
