import gzip
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from saccade_server.errors import OutputError
from saccade_server.events import Gap, Status, parse_event
from saccade_server.outputs.tables.recording import Recording
from tests.media import contents, story
from tests.support import missing

SAMPLES = Path(__file__).parents[1] / "samples" / "tables-1"


def record(path, *stories, table_format=None):
    with Recording(path, table_format, [frames[0][0].source for frames in stories]) as recording:
        for frames in zip(*stories, strict=True):
            for events in frames:
                recording.write(events)
    return recording.paths


def read_bids(path):
    sidecar = json.loads(Path(str(path).replace(".tsv.gz", ".json")).read_text())
    return pd.read_csv(path, sep="\t", names=sidecar["Columns"]), sidecar


def test_pandas_reads_the_same_gaze_from_every_format(analyze, clip):
    for name in ("a.jsonl", "a.CSV", "a_physio.tsv.gz"):
        assert analyze(clip, "--out", name).returncode == 0
    events = pd.read_json("a.jsonl", lines=True, precise_float=True)
    gaze, fixations = (events[events.type == kind] for kind in ("gaze", "fixation"))
    table, (samples, sidecar) = pd.read_csv("a.CSV"), read_bids("a_physio.tsv.gz")
    assert len(gaze) == 50
    assert (
        table[["t", "x", "y"]].values.tolist()
        == gaze[["t", "x", "y"]].values.tolist()
        == samples.values.tolist()
    )
    assert sidecar["SamplingFrequency"] == 25

    happenings = read_bids("a_physioevents.tsv.gz")[0].query("trial_type == 'fixation'")
    assert len(fixations) > 1
    assert happenings.onset.tolist() == fixations.t.tolist() == table.groupby("fixation_id").t.min().tolist()
    assert happenings.duration.sum() == pytest.approx(1.96)


def test_pymovements_reads_csv_and_bids(analyze, clip):
    import pymovements

    analyze(clip, "--out", "a.csv")
    analyze(clip, "--out", "a.tsv.gz")
    expected = [[event["x"], event["y"]] for event in analyze(clip).events("gaze")]
    from_csv = pymovements.gaze.from_csv("a.csv", time_column="time_ms", pixel_columns=["x", "y"])
    from_bids = pymovements.gaze.from_pandas(
        read_bids("a.tsv.gz")[0],
        time_column="timestamp",
        time_unit="s",
        pixel_columns=["x_coordinate", "y_coordinate"],
    )
    for gaze in (from_csv, from_bids):
        assert gaze.samples["pixel"].to_list() == expected
    assert from_csv.samples["time"].to_list() == from_bids.samples["time"].to_list()
    assert from_csv.samples["time"].to_list()[:3] == [0, 40, 80]


def test_the_bids_validator_accepts_analyses_and_recordings(analyze, tmp_path, clip):
    programs = Path(sys.executable).parent
    if not (programs / "bids-validator-deno").exists():
        missing("bids-validator-deno")
    assert analyze(clip, "demo", "--duration", 1, "--out", "study", "--format", "bids").returncode == 0
    for _ in range(2):
        record(tmp_path / "study", story("café door", '="a\tb"'), story("cafe-door"), table_format="bids")
    assert len(list(tmp_path.glob("study/sub-*/beh/*_physio.tsv.gz"))) == 6
    settings = {
        "PATH": f"{programs}:{os.environ['PATH']}",
        "DENO_DIR": str(tmp_path / "deno"),
        "DENO_NO_UPDATE_CHECK": "1",
    }
    done = subprocess.run(
        [programs / "bids-validator-deno", "study"], env=os.environ | settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "25 Files" in done.stdout


def test_several_locks_and_the_crop_are_in_each_row(analyze, tmp_path):
    (tmp_path / "eye.toml").write_text('framing = "full"\naspect = "1:1"\n')
    flags = (
        "demo",
        "--duration",
        0.2,
        "--config",
        "eye.toml",
        "--lock",
        "==a=40,60,50,50",
        "--lock",
        "b=300,200,60,60",
    )
    assert analyze(*flags, "--out", "a.csv").returncode == 0
    run, row = analyze(*flags), pd.read_csv("a.csv").iloc[-1]
    locks = json.loads(row.locks)
    assert [lock["target"] for lock in locks] == ["==a", "b"]
    assert all(
        lock.items() <= event.items() for lock, event in zip(locks, run.events("lock")[-2:], strict=True)
    )
    assert (row.target, row.lock_x, row.lock_y) == ("'==a", row.x, row.y)
    assert [row.crop_left, row.crop_top, row.crop_width, row.crop_height] == run.events("gaze")[-1]["crop"]


def test_several_inputs_share_one_header_on_standard_output(analyze, clip):
    table = pd.read_csv(io.StringIO(analyze(clip, "demo", "--duration", 1, "--format", "CSV").stdout))
    assert table.source.tolist() == [str(clip)] * 25 + ["demo"] * 30


def test_a_row_holds_what_happened_on_its_frame(tmp_path):
    table = pd.read_csv(record(tmp_path / "a.csv", story())[0]).astype(object).fillna("")
    assert table.fixation_id.tolist() == [0, 0, 1, 1]
    assert table.cause.tolist() == ["start", "start", "motion", "motion"]
    assert table.amplitude_px.tolist() == ["", "", 150, ""]
    assert table.label.tolist() == ["", "", "seven", ""]
    assert table.lock_state.tolist() == ["", "", "", "locked"]
    assert table.captured_at.tolist() == ["", 1700000000.125, "", ""]


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", " =a", "\t=a", '=A("b",\n1)'])
def test_names_cannot_become_formulas(tmp_path, name):
    table = pd.read_csv(record(tmp_path / "a.csv", story(name, name))[0])
    assert table.source[0] == table.label[2] == table.target[3] == "'" + name
    record(tmp_path / "a.tsv.gz", story(name, name))
    happenings = read_bids(tmp_path / "a_physioevents.tsv.gz")[0]
    assert happenings.trial_type.tolist() == ["fixation", "saccade", "fixation", "recognition"]
    assert happenings.message[3].startswith("'")


def test_released_files_are_still_what_is_written(tmp_path):
    for name in ("gaze.jsonl", "gaze.csv", "gaze_physio.tsv.gz"):
        record(tmp_path / name, story())
    written, released = contents(tmp_path), contents(SAMPLES)
    assert written.keys() == released.keys()
    for name, data in released.items():
        if name.endswith(".gz"):
            assert gzip.decompress(written[name]) == gzip.decompress(data)
        elif name.endswith(".json"):
            assert (json.loads(data) | {"SoftwareVersions": ""}).items() <= (
                json.loads(written[name]) | {"SoftwareVersions": ""}
            ).items()
        elif name.endswith(".csv"):  # columns may be added at the end
            old = pd.read_csv(SAMPLES / name)
            pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name).iloc[:, : old.shape[1]], old)
        else:
            assert list(map(parse_event, data.splitlines())) == list(
                map(parse_event, written[name].splitlines())
            )


@pytest.mark.parametrize("name", ["a.jsonl", "a.csv", "a.tsv.gz"])
def test_a_recording_is_complete_on_disk_after_every_write(tmp_path, name):
    """What another reader sees meanwhile is what a kill would leave."""
    with Recording(tmp_path / "open" / name, None, ["door"]) as recording:
        for count, events in enumerate(story(), 1):
            recording.write(events)
            record(tmp_path / str(count) / name, story()[:count])
            for file, closed in contents(tmp_path / str(count)).items():
                unpack = gzip.decompress if file.endswith(".gz") else bytes
                assert unpack((tmp_path / "open" / file).read_bytes()) == unpack(closed)


def test_a_recording_keeps_its_sources_apart(tmp_path):
    door, yard = story("door", "one"), story("yard", "two")
    yard[1] += [Status(source="yard", state="reconnecting", message=""), Gap(source="yard", missed=2)]
    table = pd.read_csv(record(tmp_path / "a.csv", door, yard)[0])
    assert table.groupby("source").label.first().to_dict() == {"door": "one", "yard": "two"}
    paths = record(tmp_path / "a.tsv.gz", door, yard)
    assert [(len(read_bids(path)[0]), read_bids(path)[1]["SourceName"]) for path in paths] == [
        (4, "door"),
        (4, "yard"),
    ]


@pytest.mark.parametrize(
    ("name", "second"),
    [("a.csv", "a-2.csv"), ("a_physio.tsv.gz", "a-2_physio.tsv.gz"), ("", "recording-2.jsonl")],
)
def test_a_recording_never_touches_an_earlier_one(tmp_path, name, second):
    record(tmp_path / name, story("first"))
    earlier = contents(tmp_path)
    assert record(tmp_path / name, story("second")) == [tmp_path / second]
    assert earlier.items() < contents(tmp_path).items()


def test_a_source_added_later_stays_out_of_anothers_bids_recording(tmp_path):
    with Recording(tmp_path / "a.tsv.gz", None, ["door"]) as recording:
        for events in story("door") + story("demo"):
            recording.write(events)
    assert len(read_bids(tmp_path / "a.tsv.gz")[0]) == 4


def test_a_recording_that_cannot_be_written_says_so_at_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OutputError, match="cannot write"):
        Recording(tmp_path / "file" / "a.csv", None, ["door"]).open()
