"""Writes the files that a user would keep, with every optional part in use."""

import json

import cv2

from saccade_server import Config, Eye
from tests.faces import room, scene_with
from tests.support import saccade

PICTURE = scene_with(room(), (200, 150, 80), (450, 150, 80))
LOCKS = "--lock", "left=160,100,80,100", "--lock", "right=410,100,80,100"
SETTINGS = {"framing": "medium", "aspect": "9:16", "prefer": ["person"], "fov_deg": 70, "ptz_zoom": 3}


def write_tables(folder, config):
    """Three frames with two faces, two locks and a crop, in each format."""
    cv2.imwrite(str(folder / "room.png"), PICTURE)
    for name in ("gaze.jsonl", "gaze.csv", "gaze_physio.tsv.gz"):
        done = saccade(
            "analyze", "room.png", "--duration", 0.1, "--config", config, *LOCKS, "--out", name, cwd=folder
        )
        assert done.returncode == 0, done.stderr
    (folder / "room.png").unlink()


def write_stored_files(folder):
    folder.mkdir()
    settings = Config(**SETTINGS).model_dump(mode="json", exclude_none=True)
    lines = [f"{name} = {json.dumps(value)}\n" for name, value in {"version": 1, **settings}.items()]
    (folder / "config.toml").write_text("".join(lines))
    write_tables(folder, "config.toml")
    eye = Eye()
    eye.lock(200, 150, 80, 100, name="left")
    for tick in range(5):
        eye.step(PICTURE, tick / 10)
    eye.save_target(folder / "lock.npz")
