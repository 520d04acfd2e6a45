"""Training and searching on generated scenes, with bars that fail if accuracy drops."""

import json
from itertools import count

import cv2
import numpy as np
import pytest

from saccade_server.errors import InputError
from saccade_server.files.frame import Frame
from saccade_server.jit import COMPILING
from saccade_server.targets.lock import Cues, TargetLock
from saccade_server.targets.population import SCALES, TrainedTarget, learning, sizing, training
from saccade_server.targets.population.augmentation import Example
from saccade_server.targets.population.features import IntegralImage
from saccade_server.targets.population.neurons import Population
from saccade_server.targets.population.search import CodingRules, SearchState, descend
from tests.support import assert_refused, saccade
from tests.targets.population.scenes import BADGE_PX, SAMPLE, empty, miss, scene, write_table


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    done = saccade("train", write_table(folder, map(scene, range(6))), "--out", folder / "badge.npz")
    assert done.returncode == 0 and done.stderr in ("", f"saccade: {COMPILING}\n"), done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def target(trained):
    return TrainedTarget.load(trained["target"])


@pytest.fixture
def short_training(monkeypatch):
    for name, number in (("_VIEWS", 150), ("_CLUTTER", 40), ("_SEARCHED_CLUTTER", 10)):
        monkeypatch.setattr(training, name, number)


def test_training_reports_neurons_and_the_error_on_pictures_left_out(trained, target):
    assert (trained["images"], trained["left_out"], trained["left_out_found"]) == (6, 2, 2)
    assert trained["neurons"] == target.neurons > 100
    assert 0 < trained["mean_error_px"] < 1
    assert 0.6 * BADGE_PX < trained["size_px"] < 1.5 * BADGE_PX


@pytest.mark.parametrize("scale", [0.5, 0.7, 1, 1.4, 2])
def test_it_is_found_at_half_to_twice_its_size_in_a_larger_frame(target, scale):
    for seed in range(106, 112):
        example = scene(seed, scale, (640, 480))
        guess = target.locate(example.image)
        assert guess.found and miss(guess, example) < max(scale, 1)
        assert guess.scale == pytest.approx(scale, rel=0.12)


def test_it_is_found_partly_out_of_the_picture(target):
    example = scene(7, at=(304, 120))
    guess = target.locate(example.image)
    assert guess.found and miss(guess, example) < 1


def test_it_is_not_found_where_it_is_not(target):
    noise = np.random.default_rng(0).integers(256, size=(480, 640), dtype=np.uint8)
    blobs = cv2.normalize(cv2.GaussianBlur(noise, (0, 0), 4), None, 0, 255, cv2.NORM_MINMAX)
    for picture in (noise, blobs, noise * 0, noise | 255, *(empty(seed, (640, 480)) for seed in range(12))):
        assert not target.locate(picture).found


def test_refining_leads_from_a_start_to_the_target_by_votes(target):
    example = scene(60, 1.2)
    start = example.x + 5, example.y - 4
    guess = target.refine(cv2.cvtColor(example.image, cv2.COLOR_GRAY2BGR), *start, 1.05)
    assert guess.found and miss(guess, example) < 1
    assert guess.path[0] == start and guess.path[-1] == guess[:2]
    votes = np.array(guess.votes)
    assert 5 < len(votes) <= 200 and np.all((votes[:, 2] > 0) & (votes[:, 2] <= 1))
    assert np.median(np.hypot(*(votes[:, :2] - guess[:2]).T)) < 2
    with pytest.raises(InputError, match="finite"):
        target.refine(example.image, np.nan, 0)


@pytest.mark.parametrize(("scale", "at"), [(0.5, (615, 455)), (2, (420, 300)), (1, (330, 250))])
def test_a_tile_is_searched_at_every_size_and_no_further(target, scale, at):
    example = scene(106, scale, (640, 480), at)
    guess = target.search_tile(example.image, (320, 240, 639, 479), SCALES)
    assert guess.found and miss(guess, example) < 2
    assert not target.search_tile(example.image, (0, 0, 200, 150), SCALES).found


def test_a_sweep_comes_to_every_place_and_size_and_follows_a_change_of_frame(trained):
    lock = TargetLock.load(trained["target"])
    ticks = count()

    def watch(image):
        return [lock.step(Frame(image), next(ticks) / 30, Cues()) for _ in range(24)]

    for size, scale, at in (
        ((640, 480), 0.5, (615, 455)),
        ((960, 540), 2, (80, 80)),
        ((640, 480), 1, (320, 240)),
    ):
        assert watch(empty(0, (320, 240)))[-1].state != "locked"  # so a sweep of another frame is under way
        example = scene(106, scale, size, at)
        found = [sighting for sighting in watch(example.image) if sighting.state == "locked"]
        assert found and all(miss(sighting, example) < 2 for sighting in found)


def test_the_sizes_in_mixed_pictures_are_told_apart():
    scales = np.array([1, 0.6, 1, 1.7, 1.3, 1, 0.8])
    examples = [scene(seed, scale) for seed, scale in enumerate(scales)]
    np.testing.assert_allclose(sizing.relative_scales(examples, BADGE_PX), scales, rtol=0.1)


def test_one_large_photo_is_enough_and_the_seed_fixes_the_result(short_training, tmp_path):
    def enlarged(seed):
        image, x, y = scene(seed)
        return Example(cv2.resize(image, None, fx=8, fy=8), 8 * x + 3.5, 8 * y + 3.5)

    for name in "ab":
        target, trials = training.train([enlarged(0)], CodingRules(), seed=3)
        target.save(tmp_path / name)
    assert not trials and (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    guess = target.locate(enlarged(1).image)
    assert guess.found and miss(guess, enlarged(1)) < 6


def test_pictures_left_out_are_not_learnt_before_their_trial(short_training):
    steps, stranger = [], Example(empty(40), 100, 100)
    examples = [*map(scene, range(4)), stranger]
    _, (trial,) = training.train(examples, CodingRules(), size_px=64, report=lambda *step: steps.append(step))
    assert not trial.found
    assert steps == [(done + 1, len(steps)) for done in range(len(steps))]


@pytest.mark.parametrize("single", [False, True])
def test_a_neuron_is_added_only_where_the_move_is_wrong(single):
    rules, population, order = CodingRules(paper=True, single=single), Population(outputs=3), np.arange(2)
    seen = rules.read(IntegralImage(empty(0)), [(100, 100, 4), (200, 100, 4)])
    moves = np.array([[3.0, -2, 0], [-5, 1, 0]])
    assert learning.learn(population, rules, seen, moves, order) == [0, 1]
    assert learning.learn(population, rules, seen, moves, order) == []
    assert learning.learn(population, rules, seen, moves * [[1], [-1]], order) == [1]


def test_with_the_papers_settings_a_population_errs_less_than_a_single_cell():
    def portrait(seed):
        return scene(seed, 2.2, (240, 214))

    errors = {}
    for single in (True, False):
        rules, fields = CodingRules(paper=True, single=single), learning.paper_fields()
        for seed in range(8):
            learning.train_as_paper(fields, rules, portrait(seed))
        starts = np.random.default_rng(0).uniform(0, 214, (4, 60, 2)).tolist()
        errors[single] = [
            miss(descend(IntegralImage(example.image), fields, rules, SearchState(*start)), example)
            for example, own in zip(map(portrait, range(8, 12)), starts, strict=True)
            for start in own
        ]
    assert np.median(errors[False]) < 2
    assert np.mean(errors[False]) < 0.8 * np.mean(errors[True])


def test_the_papers_profile_and_single_cells_can_be_trained_and_used(tmp_path):
    example = scene(0, 2)
    table, out = write_table(tmp_path, [example]), tmp_path / "t.npz"
    done = saccade("train", table, "--out", out, "--profile", "Paper", "--coding", "single", "--size", 100)
    assert json.loads(done.stdout)["mean_error_px"] is None and "one picture" in done.stderr
    target = TrainedTarget.load(out)
    assert target.rules == CodingRules(paper=True, single=True) and target.size_px == 100
    assert [field.spacing for field in target.fields] == [16, 8, 4, 2, 1]
    guess = target.locate(example.image)
    assert guess.path[0] == (159.5, 119.5) and guess.found and miss(guess, example) < 1.5


def test_locate_prints_a_line_a_picture_and_a_bad_one_loses_no_other(tmp_path):
    example = scene(70)
    cv2.imwrite(str(tmp_path / "with.png"), example.image)
    cv2.imwrite(str(tmp_path / "without.png"), empty(3))
    done = saccade("locate", "--target", SAMPLE, "./with.png", "gone.png", "without.png", cwd=tmp_path)
    assert_refused(done, "gone.png")
    present, gone, absent = map(json.loads, done.stdout.splitlines())
    assert list(present) == ["image", "x", "y", "confidence", "found"] and present["image"] == "./with.png"
    assert present["found"] and (present["x"], present["y"]) == pytest.approx(example[1:], abs=1)
    assert (gone["x"], gone["found"]) == (None, False) and "gone.png" in gone["error"]
    assert absent["found"] is False and absent["confidence"] < 0.5 and 0 <= absent["x"] < 320


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--out", "labels.csv"], "one of the inputs"),
        (["--out", "."], "is a folder"),
        (["--out", "t.npz", "--coding", "both"], "population or single"),
        (["--out", "t.npz", "--size", "nan"], "--size must be"),
        (["--out", "t.npz"], "blank around every labelled point"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(tmp_path, flags, words):
    table = write_table(tmp_path, [Example(np.full((90, 90), 50, np.uint8), 40, 40)] * 3)
    before = table.read_bytes()
    assert_refused(saccade("train", table, *flags, cwd=tmp_path), words)
    assert table.read_bytes() == before and not (tmp_path / "t.npz").exists()
