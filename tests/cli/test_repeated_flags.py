"""A flag that is given twice adds up, or is refused. It is never dropped."""

import json
import shutil

import cv2
import pytest

from saccade_server import Eye
from tests.released.stored import PICTURE
from tests.support import assert_refused, backdrop, saccade
from tests.targets.population.scenes import SAMPLE, scene

LEFT, RIGHT = 200, 450  # the x of each face


@pytest.fixture
def room(tmp_path):
    """Both saved locks have one name, as when they were made in different runs."""
    cv2.imwrite(str(tmp_path / "room.png"), PICTURE)
    for file, x in (("left.npz", LEFT), ("right.npz", RIGHT)):
        eye = Eye()
        eye.lock(x, 150, 80, 100, name="guest")
        eye.step(PICTURE, 0)
        eye.save_target(tmp_path / file)
    return "room.png"


@pytest.mark.parametrize(
    ("flags", "names"),
    [
        ("--target left.npz --target right.npz", ["guest", "guest-2"]),
        ("--target ann=left.npz --target right.npz", ["ann", "guest"]),
        ("--target left.npz --target guest=right.npz", ["guest-2", "guest"]),
        ("--target left.npz --lock guest=410,100,80,100", ["guest-2", "guest"]),
        ("--lock 160,100,80,100 --lock 410,100,80,100", ["target", "target-2"]),
        ("--lock ann=160,100,80,100 --lock 410,100,80,100", ["ann", "target"]),
    ],
)
def test_every_lock_and_target_is_held_and_the_first_leads(analyze, room, flags, names):
    run = analyze(room, "--duration", 0.1, *flags.split())
    assert {lock["target"] for lock in run.events("lock")} == set(names)
    if "--target" not in flags:
        places = {lock["target"]: lock["x"] for lock in run.events("lock")}
        assert [places[name] for name in names] == pytest.approx([LEFT, RIGHT], abs=5)
        assert run.events("gaze")[-1]["x"] == pytest.approx(LEFT, abs=5)


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_saved_targets_in_view_the_first_named_leads(analyze, tmp_path, order):
    picture = backdrop(640, 360)
    cv2.imwrite(str(tmp_path / "both.png"), picture)
    places = (LEFT, RIGHT)[::order]
    for x in places:
        eye = Eye()
        eye.lock(x, 150, 80, 100)
        eye.step(picture, 0)
        eye.save_target(tmp_path / f"{x}.npz")
    run = analyze("both.png", "--duration", 2, *(f"--target={x}.npz" for x in places))
    found = {lock["target"]: lock["x"] for lock in run.events("lock") if lock["state"] == "locked"}
    assert found == pytest.approx({"target": places[0], "target-2": places[1]}, abs=5)
    assert run.events("gaze")[-1]["x"] == pytest.approx(places[0], abs=5)


@pytest.mark.parametrize("flag", ["--detector", "--labels", "--templates", "--config"])
def test_a_second_of_what_an_eye_has_one_of_is_refused(analyze, flag):
    assert_refused(analyze("demo", flag, "a", flag, "b"), f"{flag} is given 2 times", "give it once")


def test_recognize_refuses_a_second_folder():
    assert_refused(saccade("recognize", "--templates", "a", "--templates", "demo", "a.png"), "give it once")


def test_locate_prints_a_line_for_each_picture_and_target(tmp_path):
    example = scene(70)
    cv2.imwrite(str(tmp_path / "with.png"), example.image)
    for name in ("a.npz", "b.npz"):
        shutil.copy(SAMPLE, tmp_path / name)
    done = saccade("locate", "--target", "a.npz", "--target", "b.npz", "with.png", "gone.png", cwd=tmp_path)
    assert_refused(done, "gone.png")
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(line["image"], line["target"], line["found"]) for line in lines] == [
        ("with.png", "a.npz", True),
        ("with.png", "b.npz", True),
        ("gone.png", "a.npz", False),
        ("gone.png", "b.npz", False),
    ]
