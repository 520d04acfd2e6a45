"""Each release's own client and examples run against today's package, and its stored files open whole."""

import gzip
import json
import os
import subprocess
import sys
import threading
import tomllib
from pathlib import Path

import cv2
import jsonschema
import pandas as pd
import pytest
from websockets.sync.server import serve

from saccade_server import Config, Eye
from saccade_server.events import parse_event
from tests.media import moving_square, write_video
from tests.outputs.made_events import FACE, PERSON, gaze_at_a_speaker
from tests.released.stored import LOCKS, PICTURE, write_tables
from tests.serving import eventually, serving

SAMPLES = Path(__file__).parents[1] / "samples"
READER = """
import itertools, sys
from saccade_server import client

print(client.__file__)
for event in itertools.islice(client.subscribe(sys.argv[1]), 60):
    print(event.to_json())
"""


def each_release(part):
    return pytest.mark.parametrize(
        part, sorted(SAMPLES.glob(f"release-*/{part}")), ids=lambda path: path.parent.name
    )


def first_line(*command):
    with subprocess.Popen([sys.executable, *map(str, command)], stdout=subprocess.PIPE, text=True) as program:
        line = program.stdout.readline()
        program.kill()
    return line


@pytest.fixture(scope="module")
def busy_server(tmp_path_factory):
    """Its events carry subjects, locks and a crop."""
    photo = tmp_path_factory.mktemp("released") / "room.png"
    cv2.imwrite(str(photo), PICTURE)
    with serving(photo, "--framing", "medium", *LOCKS) as server:
        yield server


def read_with(client, url):
    """The first 60 events, as a release's own client gives them."""
    environment = {**os.environ, "PYTHONPATH": str(client)}
    command = [sys.executable, "-B", "-c", READER, url]
    path, *lines = subprocess.check_output(command, cwd=client, env=environment, text=True).splitlines()
    assert Path(path).is_relative_to(client)
    return [json.loads(line) for line in lines]


@each_release("client")
def test_a_released_client_reads_every_event(client, busy_server):
    assert (
        "speaking" in eventually(lambda: busy_server.http.get("/api/state").json()["gaze"].get("subjects"))[0]
    )
    events = read_with(client, busy_server.url)
    assert {"hello", "gaze", "lock"} <= {event["type"] for event in events}
    numbers = [event["seq"] for event in events if "seq" in event][1:]  # the first is the fixation in force
    assert numbers == list(range(numbers[0], numbers[0] + len(numbers)))


@each_release("client")
def test_a_released_client_reads_subjects_with_speaking_and_parent(client):
    sent = [gaze_at_a_speaker().model_copy(update={"seq": seq}).to_json() for seq in range(60)]
    assert json.loads(sent[0])["subjects"] == [PERSON, FACE]

    def send_all(socket):
        for line in sent:
            socket.send(line)

    with serve(send_all, "127.0.0.1", 0) as stand_in:
        threading.Thread(target=stand_in.serve_forever, daemon=True).start()
        events = read_with(client, f"http://127.0.0.1:{stand_in.socket.getsockname()[1]}")
    assert [event["seq"] for event in events] == list(range(60))
    if "class Subject" in (client / "saccade_server/events.py").read_text():  # the first release had none
        assert [subject["label"] for subject in events[-1]["subjects"]] == ["person", "face"]
    schema = json.loads((client.parent / "events.schema.json").read_text())
    jsonschema.Draft202012Validator(schema).validate(json.loads(sent[0]))


@each_release("examples")
def test_released_examples_run(examples, server, tmp_path):
    assert "demo" in first_line(examples / "print_fixations.py", server.url)
    assert first_line(examples / "pan_tilt.py").split()[0] in ("connecting", "calibrating", "pan")
    video = write_video(tmp_path / "clip.mp4", moving_square(10))
    assert subprocess.run([sys.executable, examples / "fovea_detector.py", video]).returncode == 0


@each_release("stored")
def test_a_stored_config_and_lock_open_whole(stored):
    settings = tomllib.loads((stored / "config.toml").read_text())
    del settings["version"]
    assert settings.items() <= Config.from_file(stored / "config.toml").model_dump(mode="json").items()
    eye = Eye()
    assert eye.load_target(stored / "lock.npz") == "left"
    found = [eye.step(PICTURE[:, :320], tick / 10).locks["left"] for tick in range(20)][-1]
    assert found.state == "locked"
    assert (found.x, found.y) == pytest.approx((200, 150), abs=5)


@each_release("stored")
def test_stored_tables_are_read_and_still_written_in_their_layout(stored, tmp_path):
    for line in (stored / "gaze.jsonl").read_text().splitlines():
        assert parse_event(line).to_dict() == json.loads(line)
    write_tables(tmp_path, stored / "config.toml")
    old = pd.read_csv(stored / "gaze.csv")
    new = pd.read_csv(tmp_path / "gaze.csv").iloc[:, : old.shape[1]]
    pd.testing.assert_frame_equal(new.notna(), old.notna())
    for name in ("gaze_physio", "gaze_physioevents"):
        columns = [
            json.loads((folder / f"{name}.json").read_text())["Columns"] for folder in (stored, tmp_path)
        ]
        assert columns[1][: len(columns[0])] == columns[0]
        rows = gzip.decompress((tmp_path / f"{name}.tsv.gz").read_bytes()).splitlines()
        assert {row.count(b"\t") + 1 for row in rows} == {len(columns[1])}
