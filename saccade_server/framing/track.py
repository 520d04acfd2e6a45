"""Where one figure is and where it is going, from the frames about now."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from saccade_server.framing.scene import Figure, Key, Kind, Scene

BEHIND_S, AHEAD_S = 0.6, 0.9
LEAP = 0.6  # of the crop: a step this long between two sightings is no walk, and is not panned across
GUESSES_S = (0.15, 0.3)  # with no frames ahead, its course is continued this far

Sample = tuple[float, Figure]  # seconds from now


class Track(NamedTuple):
    figure: Figure  # now, without its tremor
    velocity: tuple[float, float]  # pixels a second
    course: list[Sample]  # as seen now, if it is, and then as it will be


def track_of(
    key: Key, past: Sequence[Scene], ahead: Sequence[Scene], crop: tuple[float, float]
) -> Track | None:
    """None if the figure is neither here nor about to be. `past` ends with this frame."""
    now = past[-1]
    if key[0] == Kind.SCENERY:  # it does not move: the eye only comes to know it better
        seen = next((scene.figures[key] for scene in reversed((now, *ahead)) if key in scene.figures), None)
        return seen and Track(seen, (0, 0), [])
    course = list(_unbroken(_sightings(key, (now, *ahead), now.t), crop))
    if not course:
        return None
    near = [sample for sample in course if sample[0] <= course[0][0] + AHEAD_S]
    if course[0][0] > 0:
        return Track(course[0][1], (0, 0), near)
    behind = _unbroken(_sightings(key, (s for s in reversed(past) if now.t - s.t <= BEHIND_S), now.t), crop)
    track = _fitted([*list(behind)[:0:-1], *near])
    if not ahead:
        (vx, vy), seen = track.velocity, course[0][1]
        near += [(s, seen._replace(x=seen.x + vx * s, y=seen.y + vy * s)) for s in GUESSES_S]
    return track._replace(course=near)


def _sightings(key: Key, scenes: Iterable[Scene], t: float) -> Iterator[Sample]:
    return ((scene.t - t, scene.figures[key]) for scene in scenes if key in scene.figures)


def _unbroken(samples: Iterable[Sample], crop: tuple[float, float]) -> Iterator[Sample]:
    last = None
    for sample in samples:
        figure = sample[1]
        if last and (
            abs(figure.x - last.x) > max(LEAP * crop[0], figure.width)
            or abs(figure.y - last.y) > max(LEAP * crop[1], figure.height)
        ):
            return
        yield sample
        last = figure


def _fitted(samples: list[Sample]) -> Track:
    """A straight line through the places, by least squares, and the mean of the rest."""
    count = len(samples)
    times, figures = zip(*samples, strict=True)
    kinds, xs, ys, *rest = zip(*figures, strict=True)
    middle_t = sum(times) / count
    offsets = [t - middle_t for t in times]
    spread = sum(offset * offset for offset in offsets) + 0.002 * count  # a few frames tell no speed
    vx, vy = (sum(map(float.__mul__, offsets, map(float, places))) / spread for places in (xs, ys))
    x, y = sum(xs) / count - vx * middle_t, sum(ys) / count - vy * middle_t
    return Track(Figure(kinds[0], x, y, *(sum(values) / count for values in rest)), (vx, vy), [])
