"""`saccade analyze --visits`."""

import csv
import json
import shutil

import cv2
import pytest

from tests.support import assert_refused, saccade
from tests.visitors import ZONES, write_visitors


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return write_visitors(tmp_path_factory.mktemp("visitors") / "=door.mp4", empty_s=0.5)


def rows_in(folder):
    with (folder / "visits.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_each_visitor_gets_a_row_and_a_picture_and_stale_pictures_go(video, tmp_path):
    config = tmp_path / "zones.toml"
    config.write_text("[zones]\n" + "".join(f"{name} = {corners}\n" for name, corners in ZONES.items()))
    kept = tmp_path / "kept"
    kept.mkdir()
    for name in ("0003.visit.jpg", "mine.jpg"):
        (kept / name).touch()
    done = saccade("analyze", video.name, "--config", config, "--visits", kept, cwd=video.parent)
    assert done.returncode == 0, done.stderr
    rows = rows_in(kept)
    assert list(rows[0]) == ["t", "duration_s", "label", "picture", "source", "subject", "zones", "version"]
    assert [(row["label"], json.loads(row["zones"])) for row in rows] == [
        ("face", ["left"]),
        ("face", ["right"]),
    ]
    assert [float(row["t"]) for row in rows] == pytest.approx([1.2, 2.7], abs=0.4)
    assert [float(row["duration_s"]) for row in rows] == pytest.approx([2.3, 2.3], abs=0.4)
    assert all(cv2.imread(str(kept / row["picture"])).shape[1] > 150 for row in rows)
    assert rows[0]["source"] == "'=door.mp4"
    assert {path.name for path in kept.iterdir()} == {
        "visits.csv",
        "mine.jpg",
        *(row["picture"] for row in rows),
    }


def test_each_input_of_an_archive_gets_a_folder_whose_pictures_are_no_input_later(video, tmp_path):
    for name in ("a.mp4", "b.mp4"):
        shutil.copy(video, tmp_path / name)
    command = "analyze", tmp_path, "--out", tmp_path / "events", "--visits", tmp_path / "visits"
    assert saccade(*command).returncode == 0
    assert [len(rows_in(tmp_path / "visits" / name)) for name in "ab"] == [2, 2]
    assert "0 done, 2 already finished" in saccade(*command).stderr


def test_a_file_name_is_refused(video, tmp_path):
    assert_refused(
        saccade("analyze", video, "--visits", tmp_path / "visits.csv"), "--visits must be a folder"
    )
