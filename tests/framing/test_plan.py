import json
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.batch.plan_file import MAX_BYTES, plan_text, read_plan
from saccade_server.batch.spool import Spool
from saccade_server.framing.keys import TOLERANCE, Spline, fit_keys
from tests.faces import room, scene_with
from tests.media import contents, moving_square, read_video, write_video
from tests.support import assert_refused

SAMPLE = Path(__file__).parents[1] / "samples" / "plan-v1.json"
QUICK = {"preset": "ultrafast", "crf": "12"}


def assert_alike(shown, expected):
    small = [cv2.resize(each, (12, 12), interpolation=cv2.INTER_AREA) for each in (shown, expected)]
    assert cv2.absdiff(*small).mean() < 3


def write_edited(edit):
    plan = json.loads(SAMPLE.read_text())
    edit(plan, *plan["shots"])
    Path("p.json").write_text(json.dumps(plan))


def test_a_plan_is_short_and_renders_to_the_same_bytes_without_looking(reframe, monkeypatch):
    places = 120 + 8 * np.clip(np.arange(80) - 15, 0, 45)
    write_video("a.mp4", [scene_with(room(), (x, 150, 70)) for x in places], fps=20, options=QUICK)
    done = reframe("a.mp4", "--aspect", "9:16", "--out", "b.mp4", "--plan", "p.json", "--events", "-")
    (shot,) = json.loads(Path("p.json").read_text())["shots"]
    keys = shot["panes"][0]["keys"]
    assert (shot["start_s"], shot["end_s"]) == (0, 4)
    assert 2 <= len(keys) <= 10
    crops = {event["t"]: event["crop"] for event in done.events("gaze")}
    assert all(crops[key["t"]] == key["crop"] for key in keys)
    assert all(
        left <= x - 35 and x + 35 <= left + w
        for x, (left, _, w, _) in zip(places, crops.values(), strict=True)
    )
    reframe("a.mp4", "--aspect", "9:16", "--plan", "alone.json")
    assert Path("alone.json").read_bytes() == Path("p.json").read_bytes()
    monkeypatch.delattr("saccade_server.eye.Eye.step")
    assert reframe("a.mp4", "--from-plan", "p.json", "--out", "c.mp4").stderr == ""
    assert Path("c.mp4").read_bytes() == Path("b.mp4").read_bytes()


def test_the_sample_of_version_1_is_read_whole_and_renders_what_it_says(reframe, clip):
    assert plan_text(read_plan(SAMPLE)) == SAMPLE.read_text()
    assert reframe(clip, "--from-plan", SAMPLE, "--out", "b.mp4").stderr == ""
    frames, shown = read_video(clip)[0], read_video("b.mp4")[0]
    assert (len(shown), shown[0].shape) == (50, (160, 90, 3))
    for index, left in ((0, 0), (10, 90), (20, 180), (24, 180)):
        assert_alike(shown[index], frames[index][:, left : left + 135])
    assert_alike(shown[25], np.vstack([frames[25][:80, :90], frames[25][120:200, 200:290]]))
    assert_alike(shown[40][54:104], frames[40][30:210])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_plan_from_a_windows_editor_with_notes_in_it_gives_the_same_video(reframe, clip, encoding):
    text = SAMPLE.read_text().replace('"fill"', '"Fill", "note": "café"').replace("\n", "\r\n")
    Path("p.json").write_bytes(text.encode(encoding))
    assert read_plan(Path("p.json")) == read_plan(SAMPLE)


def test_changing_only_a_layout_does_what_one_would_expect(reframe, clip):
    write_edited(
        lambda plan, a, b, c: (a.update(layout="fit"), b.update(layout="fit"), c.update(layout="fill"))
    )
    assert reframe(clip, "--from-plan", "p.json", "--size", "180x320", "--out", "b.mp4").stderr == ""
    frames, shown = read_video(clip)[0], read_video("b.mp4")[0]
    assert_alike(shown[5][92:228], frames[5])
    assert_alike(shown[30][92:228], frames[30])
    assert_alike(shown[45], frames[45][30:210, 109:211])


def first_key(shot):
    return shot["panes"][0]["keys"][0]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda plan, a, b, c: b.update(start_s=1.1), "shot 2 (1.1 to 1.6 s) leaves a gap"),
        (lambda plan, a, b, c: a.update(start_s=0.5), "shot 1 (0.5 to 1 s) leaves a gap"),
        (lambda plan, a, b, c: plan["shots"].pop(), "shot 2 (1 to 1.6 s) leaves a gap after"),
        (
            lambda plan, a, b, c: (plan["shots"].pop(), plan.pop("duration_s")),
            "shot 2 (1 to 1.6 s) is the last",
        ),
        (lambda plan, a, b, c: b.update(end_s=1.7), "shot 3 (1.6 to 2 s) overlaps"),
        (lambda plan, a, b, c: b.update(end_s=1), "shot 2 (1 to 1 s) does not end"),
        (
            lambda plan, a, b, c: first_key(b).update(crop=[240, 0, 90, 80]),
            "shot 2 (1 to 1.6 s) has the crop",
        ),
        (lambda plan, a, b, c: (first_key(a).update(crop=[-9, 0, 90, 80]), plan.pop("frame_size")), "shot 1"),
        (
            lambda plan, a, b, c: plan.update(frame_size=[640, 480]),
            "shot 1 (0 to 1 s) is for a video of 640x480",
        ),
        (lambda plan, a, b, c: first_key(a).update(t=0.9), "put them in order"),
        (lambda plan, a, b, c: first_key(a).update(crop=[0, 0, 0, 9]), "no area"),
        (lambda plan, a, b, c: first_key(b).update(crop=[0, 0, 9]), "shot 2, pane 1, key 1, crop: give four"),
        (lambda plan, a, b, c: first_key(b).update(t=float("nan")), "shot 2, pane 1, key 1, t"),
        (lambda plan, a, b, c: b["panes"].pop(), "the layout split takes 2"),
        (lambda plan, a, b, c: c.update(layout="auto"), "shot 3, layout"),
        (lambda plan, a, b, c: plan.update(shots=[7]), "shot 1: put its fields in braces"),
        (lambda plan, a, b, c: plan.update(aspect="1:1"), "another shape"),
        (lambda plan, a, b, c: plan.update(size=[90_000, 160_000]), "more pixels"),
        (lambda plan, a, b, c: plan.update(size=[91, 161]), "even numbers"),
        (lambda plan, a, b, c: plan.update(version=2), "later release"),
        (lambda plan, a, b, c: plan.pop("version"), '"version": 1'),
        (lambda plan, a, b, c: plan.clear(), "is not a plan"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_a_bad_plan_is_refused_with_its_shot_named_and_nothing_is_written(reframe, clip, edit, cause):
    write_edited(edit)
    assert_refused(reframe(clip, "--from-plan", "p.json", "--out", "b.mp4"), cause)
    assert [path.name for path in Path().iterdir()] == ["p.json"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"shots": [\n1,]}', "line 2"), ("[" * 100_000, "not a plan"), (" " * (MAX_BYTES + 1), "is over")],
    ids=["comma", "deep", "huge"],
)
def test_a_file_that_is_no_plan_is_refused(reframe, clip, text, cause):
    Path("p.json").write_text(text)
    assert_refused(reframe(clip, "--from-plan", "p.json", "--out", "b.mp4"), cause)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "give --out"),
        (["--plan", "-"], "--plan writes a file"),
        (["--plan", "b.fcpxml"], "--plan writes JSON"),
        (["--plan", "b.mp4"], "--plan writes JSON"),
        (["--plan", "x.json", "--events", "x.json"], "two outputs"),
        (["--out", "b.mp4", "--layout", "tall"], "fill, fit, split or auto"),
        (["--out", "b.mp4", "--from-plan", "missing.json"], "cannot read the plan"),
        (["--out", "b.mp4", "--from-plan", SAMPLE, "--aspect", "1:1"], "leave out --aspect"),
        (["--out", "b.mp4", "--from-plan", SAMPLE, "--lock", "1,1,9,9"], "leave out --lock"),
        (["--out", "b.mp4", "--from-plan", SAMPLE, "--events", "-"], "leave out --events"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_flags_that_do_not_go_together_are_refused(reframe, clip, flags, cause):
    assert_refused(reframe(clip, *flags), cause)
    assert not list(Path().iterdir())


def test_a_plan_that_outlasts_the_video_gets_a_warning(reframe):
    done = reframe(write_video("a.mp4", moving_square(30)), "--from-plan", SAMPLE, "--out", "b.mp4")
    assert (done.returncode, "ends before shot 3" in done.stderr) == (0, True)


def test_a_folder_has_a_folder_of_plans_and_only_an_edited_one_is_rendered_again(reframe, clip):
    Path("in").mkdir()
    shutil.copy(clip, "in/a.mp4")
    cv2.imwrite("in/b.png", room(96, 48))
    reframe("in", "--aspect", "1:1", "--duration", 0.2, "--plan", "plans")
    assert sorted(contents(Path("plans"))) == ["a.json", "b.json"]
    flags = "in", "--duration", 0.2, "--from-plan", "plans", "--out", "out"
    reframe(*flags)
    plan = json.loads(Path("plans/b.json").read_text())
    first_key(plan["shots"][0])["crop"] = [48, 0, 48, 48]
    Path("plans/b.json").write_text(json.dumps(plan))
    assert "1 done, 1 already finished" in reframe(*flags).stderr
    assert np.array_equal(cv2.imread("out/b.png"), room(96, 48)[:, 48:])
    again = reframe("in", "--aspect", "4:5", "--duration", 0.2, "--plan", "plans", "--out", "other")
    assert "b.json was edited" in again.stderr and "1 done" in again.stderr
    assert json.loads(Path("plans/b.json").read_text()) == plan


def test_a_video_that_changes_its_size_has_a_shot_for_each(reframe):
    parts = [write_video(Path(f"{w}.h264"), moving_square(5, (w, 120))).read_bytes() for w in (160, 240)]
    Path("a.h264").write_bytes(b"".join(parts))
    reframe("a.h264", "--aspect", "1:1", "--plan", "p.json", "--out", "b.mp4")
    assert [shot.frame_size for shot in read_plan(Path("p.json")).shots] == [None, (240, 120)]
    reframe("a.h264", "--from-plan", "p.json", "--out", "c.mp4")
    assert Path("c.mp4").read_bytes() == Path("b.mp4").read_bytes()


@given(seed=st.integers(0, 2**32), count=st.integers(1, 300))
def test_keys_stand_for_any_path_without_overshoot_and_keep_its_rests(seed, count):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.02, 0.06, count))
    resting = np.repeat(random.random(count // 20 + 1) < 0.5, 20)[:count]
    steps = np.cumsum(random.normal(0, 1, (count, 4)), axis=0) * ~resting[:, None] * (1, 1, 0.02, 0.02)
    crops = 400 + np.cumsum(steps, axis=0)
    keys = fit_keys(times, crops)
    found = Spline(times[keys], crops[keys]).at(times)
    assert (abs(found - crops).max(axis=1) <= TOLERANCE * crops[:, 2:].min(axis=1)).all()
    assert (found >= crops.min(axis=0) - 1e-9).all() and (found <= crops.max(axis=0) + 1e-9).all()
    long_rest = resting & (np.arange(count) < count // 20 * 20)
    assert found[long_rest] == pytest.approx(crops[long_rest], abs=1e-9)


@pytest.mark.parametrize("count", [0, 63, 64, 200])
def test_a_spool_gives_back_what_it_was_given(count):
    with Spool() as spool:
        for number in range(count):
            spool.append({"number": number})
        assert list(spool) == list(spool) == [{"number": number} for number in range(count)]
