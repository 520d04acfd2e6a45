"""The published results of the retina and colliculus model."""

import numpy as np
import pytest

from benchmarks.attention import paper
from saccade_server import Config, Eye
from tests.support import backdrop

seeds = pytest.mark.parametrize("seed", range(5))


def fixations(frames, **settings):
    eye = Eye(Config(profile="paper", **settings))
    return [
        e for i, frame in enumerate(frames) for e in eye.step(frame, i / 30).events if e.type == "fixation"
    ]


@seeds
def test_saccades_land_on_a_swelling_outline_all_the_way_round(seed):
    path = paper.scanpath(paper.ring, 30, seed=seed)
    assert paper.share_on_outline(path) >= 0.9
    assert len({tuple(quadrant) for quadrant in np.sign(path - paper.CENTRE)}) >= 4


@seeds
@pytest.mark.parametrize("size", [1, 2])
def test_under_twelve_saccades_cover_most_of_a_still_pattern_at_either_size(seed, size):
    visited = paper.visits(paper.scanpath(paper.house(size), 11, seed=seed), paper.CORNERS, size)
    assert len(set(visited) - {-1}) >= 4


@seeds
def test_the_gaze_cycles_among_three_features(seed):
    visited = paper.visits(paper.scanpath(paper.face(), 30, seed=seed), paper.FEATURES, 2)
    assert all(set(visited[i : i + 3]) == {0, 1, 2} for i in range(3, 27))


@seeds
def test_without_the_inhibition_it_bounces_back(seed):
    visited = paper.visits(paper.scanpath(paper.face(), 30, seed=seed, inhibition=0), paper.FEATURES, 2)
    assert paper.share_of_returns(visited) > 0.5


@seeds
def test_a_saccade_is_not_seen_as_motion(seed):
    causes = [f.cause for f in fixations([backdrop(640, 480, seed)] * 200, seed=seed)]
    assert len(causes) > 8
    assert set(causes[1:]) == {"jitter"}


@pytest.mark.parametrize("shape", [(480, 640), (90, 120)])
def test_a_blank_field_gives_noise_saccades_and_its_edge_is_no_contrast(shape):
    seen = fixations([np.full(shape, 200, np.uint8)] * 300)[1:]
    assert {f.cause for f in seen} == {"noise"}
    assert len({(f.x, f.y) for f in seen}) > 5


def test_it_follows_a_mover_into_the_corner():
    frames = np.zeros((90, 480, 640), np.uint8)
    for i, frame in enumerate(frames):
        x, y = max(0, 320 - 4 * i), max(0, 240 - 3 * i)
        frame[y : y + 12, x : x + 12] = 255 if i < 80 or i % 2 else 0
    seen = fixations(frames)
    assert max(seen[-1].x, seen[-1].y) < 20
    assert np.mean([f.cause == "motion" for f in seen]) > 0.8


def test_it_sees_nothing_beyond_its_window():
    frames = np.zeros((20, 480, 640), np.uint8)
    frames[::2, :40, :40] = 255
    assert [f.cause for f in fixations(frames)] == ["start"]
