"""What other stages ask of the reflex: regions to avoid and to favour, and frames left unconverted."""

from random import Random

import numpy as np
import pytest

from saccade_server import Config
from saccade_server.files.frame import Frame
from saccade_server.vision import Attention, Motor
from saccade_server.vision.lattice import Lattice
from tests.support import backdrop


class Decoded(Frame):
    """As a decoder has it: video's range of levels, in padded rows, and no colour yet."""

    plane_black, plane_gain = 16, 255 / 219

    def __init__(self, grey):
        self.height, self.width = grey.shape
        self._rows = np.full((self.height, self.width + 40), 255, np.uint8)
        self.plane[:] = np.rint(16 + grey / self.plane_gain)

    @property
    def plane(self):
        return self._rows[:, : self.width]


def test_receptors_read_a_padded_plane_as_they_would_the_picture():
    grey, lattice = backdrop(640, 480)[..., 1].copy(), Lattice(640, 480)
    direct, decoded = lattice.zeros(np.uint8), lattice.zeros(np.uint8)
    lattice.sample(Frame(grey), direct, True)
    lattice.sample(Decoded(grey), decoded, True)
    np.testing.assert_allclose(decoded.astype(int), direct, atol=1)


@pytest.mark.parametrize("rebuilt", [False, True])
def test_an_avoided_mover_is_seen_but_leaves_the_eye_free_to_explore(rebuilt):
    attention = Attention(Config(periphery=not rebuilt), Motor(640, 480), Random(0))
    attention.avoid([(80, 80, 240, 100)])
    attention.retune(Config())
    scene, bids = backdrop(640, 480), []
    for tick in range(40):
        frame = scene.copy()
        frame[100:150, 100 + 4 * tick : 150 + 4 * tick] = 255
        attention.see(Frame(frame), 1 / 30)
        bids.append(attention.bid(1 / 30))
    assert {bid.cause for bid in bids if bid} == {"jitter"}
    sums, block_px, solid = attention.activity()
    assert sums[120 // block_px, 240 // block_px : 320 // block_px].max() > solid / 2


@pytest.mark.parametrize("profile", ["default", "paper"])
def test_motion_is_told_from_noise_even_while_no_bid_is_asked_for(profile):
    attention = Attention(Config(profile=profile), Motor(320, 240), Random(0))
    scene, rng, seen = backdrop(320, 240), np.random.default_rng(0), []
    for tick in range(45):
        frame = scene + rng.integers(0, 8, scene.shape, np.uint8)
        if 10 <= tick < 20:
            frame[100:130, 10 * tick : 30 + 10 * tick] = 255
        attention.see(Frame(frame), 1 / 30)
        seen.append(attention.sees_motion())
    assert all(seen[12:20])
    assert not any(seen[:10] + seen[40:])
