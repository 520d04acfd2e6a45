"""Where one figure is and where it is going, from the frames about now."""

from collections.abc import Iterable, Sequence
from operator import mul
from typing import NamedTuple

from saccade_server.framing.scene import Figure, Key, Kind, Scene

BEHIND_S, AHEAD_S = 0.6, 0.9  # the stretch that tells its place and speed
MEMORY_S = 1.6  # the longer one that tells a walk from a sway
LEAP = 0.6  # of the crop: a step this long between two sightings is no walk, and is not panned across
GUESS_S = 0.2  # with no frames ahead, its course is continued this far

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
    course = _sightings(key, (now, *ahead), now.t, crop)
    if not course:
        return None
    near = [sample for sample in course if sample[0] <= course[0][0] + AHEAD_S]
    if course[0][0] > 0:
        return Track(course[0][1], (0, 0), near)
    behind = _sightings(key, reversed(past), now.t, crop)[:0:-1]
    middle_t, mean, (vx, vy) = _fitted([sample for sample in behind if sample[0] >= -BEHIND_S] + near)
    (first_t, first), (last_t, last) = (behind or course)[0], course[-1]
    span_s = max(last_t - first_t, BEHIND_S)
    vx, vy = _lesser(vx, (last.x - first.x) / span_s), _lesser(vy, (last.y - first.y) / span_s)
    if not ahead:
        near.append((GUESS_S, last._replace(x=last.x + vx * GUESS_S, y=last.y + vy * GUESS_S)))
    return Track(mean._replace(x=mean.x - vx * middle_t, y=mean.y - vy * middle_t), (vx, vy), near)


def _lesser(recent: float, lasting: float) -> float:
    """The speed on which both agree. To lead one who sways would swing the crop further than they do."""
    return min(recent, lasting, key=abs) if recent * lasting > 0 else 0.0


def _sightings(key: Key, scenes: Iterable[Scene], t: float, crop: tuple[float, float]) -> list[Sample]:
    """As far as the first leap."""
    samples: list[Sample] = []
    most_x, most_y, last = LEAP * crop[0], LEAP * crop[1], None
    for scene in scenes:
        if figure := scene.figures.get(key):
            if last and (
                most_x < abs(figure.x - last.x) > figure.width
                or most_y < abs(figure.y - last.y) > figure.height
            ):
                break
            samples.append((scene.t - t, figure))
            last = figure
    return samples


def _fitted(samples: list[Sample]) -> tuple[float, Figure, tuple[float, float]]:
    """The mean time, the mean figure, and the velocity by least squares."""
    count = len(samples)
    times, figures = zip(*samples, strict=True)
    kinds, xs, ys, *rest = zip(*figures, strict=True)
    middle_t = sum(times) / count
    offsets = [t - middle_t for t in times]
    spread = sum(offset * offset for offset in offsets) + 0.002 * count  # a few frames tell no speed
    vx, vy = (sum(map(mul, offsets, places)) / spread for places in (xs, ys))
    return middle_t, Figure(kinds[0], *(sum(values) / count for values in (xs, ys, *rest))), (vx, vy)
