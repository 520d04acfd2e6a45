"""`saccade analyze --snapshots`."""

import csv
from pathlib import Path

import cv2
import numpy as np
import pytest

from saccade_server.outputs.folders import FOLDERS
from tests.media import contents
from tests.support import assert_refused
from tests.visitors import visitor_frames, write_visitors

SAMPLES = Path(__file__).parents[1] / "samples/picture-tables-1"


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return write_visitors(tmp_path_factory.mktemp("visitors") / "door.mp4", empty_s=0.5)


def test_each_row_names_a_picture_and_the_part_of_the_frame_that_it_is(analyze, video):
    Path("kept").mkdir()
    Path("kept/0007.snapshot.jpg").touch()
    events = analyze(video, "--snapshots", "kept", "--visits", "kept").events()
    assert events == analyze(video).events()
    with Path("kept/snapshots.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [(row["id"], row["subject"], row["label"]) for row in rows] == [
        ("0", "1", "face"),
        ("1", "2", "face"),
    ]
    frames = list(visitor_frames(empty_s=0.5))
    for row in rows:
        left, top, width, height = (int(row[f"box_{side}"]) for side in ("left", "top", "width", "height"))
        part = frames[int(row["frame"])][top : top + height, left : left + width]
        assert np.abs(cv2.imread(f"kept/{row['picture']}") - part.astype(int)).mean() < 4
    assert len(list(Path("kept").glob("*.snapshot.jpg"))) == len(list(Path("kept").glob("*.visit.jpg"))) == 2


def test_someone_who_comes_just_before_the_end_gets_one(analyze, video):
    assert analyze(video, "--snapshots", "kept", "--duration", "1.9").returncode == 0
    assert len(list(Path("kept").glob("*.snapshot.jpg"))) == 1


def test_a_crop_that_looks_ahead_changes_no_snapshot(analyze, video):
    assert analyze(video, "--snapshots", "plain").returncode == 0
    assert analyze(video, "--snapshots", "ahead", "--fovea-video", "fovea.mp4").returncode == 0
    assert len(contents(Path("plain"))) == 3
    assert contents(Path("plain")) == contents(Path("ahead"))


def test_a_file_name_and_a_folder_that_holds_the_input_are_refused(analyze, video):
    assert_refused(analyze(video, "--snapshots", "snapshots.csv"), "--snapshots must be a folder")
    Path("frames").mkdir()
    for number in range(3):
        cv2.imwrite(f"frames/{number}.png", np.zeros((48, 64), np.uint8))
    assert_refused(analyze("frames", "--snapshots", "frames"), "give --snapshots another folder")
    cv2.imwrite("frames/0000.snapshot.jpg", np.zeros((48, 64), np.uint8))
    assert_refused(analyze("frames/0000.snapshot.jpg", "--snapshots", "frames"), "would change the input")


@pytest.mark.parametrize("folder", FOLDERS.values())
def test_columns_are_only_added_at_the_end(folder):
    kept = (SAMPLES / folder.TABLE).read_text().splitlines()[0].split(",")
    assert folder.COLUMNS.split(",")[: len(kept)] == kept
