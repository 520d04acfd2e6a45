"""A short video of painted people who walk in, stay a moment and walk out. Each makes one visit."""

from typing import NamedTuple

import numpy as np

from tests.faces import BROWN, HAIR, LIGHT, SHIRT, room, scene_with
from tests.media import write_video

WIDTH, HEIGHT = 640, 360
FPS = 15
WALK_S = 1.2  # from outside the frame to where a visitor stops, and as long back
EMPTY_S = 4.0  # after the last has left, which is long enough for that visit to end


class Visitor(NamedTuple):
    """Comes from the nearer side at `enters_s`, stops at `x`, and is gone again at `leaves_s`."""

    enters_s: float
    leaves_s: float
    x: float = 200
    y: float = 170
    face_px: int = 90
    skin: tuple = BROWN
    hair: tuple = HAIR
    shirt: tuple = SHIRT

    def at(self, t):
        """The person as `scene_with` takes one."""
        outside = -1.5 * self.face_px if self.x < WIDTH / 2 else WIDTH + 1.5 * self.face_px
        times = self.enters_s, self.enters_s + WALK_S, self.leaves_s - WALK_S, self.leaves_s
        x = np.interp(t, times, (outside, self.x, self.x, outside))
        return x, self.y, self.face_px, 0.0, self.skin, False, self.hair, self.shirt


# One keeps to the left half, and the other to the right. The zones are a value for the `zones` setting.
LEFT = Visitor(0.5, 4.0)
RIGHT = Visitor(2.0, 5.5, x=460, skin=LIGHT, hair=(40, 90, 150), shirt=(50, 50, 170))
ZONES = {
    "left": [[0, 0], [WIDTH // 2, 0], [WIDTH // 2, HEIGHT], [0, HEIGHT]],
    "right": [[WIDTH // 2, 0], [WIDTH, 0], [WIDTH, HEIGHT], [WIDTH // 2, HEIGHT]],
}


def visitor_frames(visitors=(LEFT, RIGHT), empty_s=EMPTY_S):
    backdrop = room(WIDTH, HEIGHT)
    duration_s = max(visitor.leaves_s for visitor in visitors) + empty_s
    for index in range(round(duration_s * FPS)):
        yield scene_with(backdrop, *(visitor.at(index / FPS) for visitor in visitors))


def write_visitors(path, visitors=(LEFT, RIGHT), empty_s=EMPTY_S):
    """Encode the video as H.264, and return its path."""
    return write_video(path, visitor_frames(visitors, empty_s), fps=FPS, options={"preset": "ultrafast"})
