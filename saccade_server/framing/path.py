"""Where one track is and where it is going, from a line fitted to the frames about now."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from saccade_server.framing.view import SCENERY, View
from saccade_server.geometry import Box, Point
from saccade_server.numeric import fit_line
from saccade_server.tracking.scene import Track

BEHIND_S = 0.6  # the window of the fit
AHEAD_S = 0.9
MEMORY_S = 1.6  # the longer window that tells a walk from a sway
RIDGE_S2 = 0.002
LEAP = 0.6  # of the crop: a step this long between two frames is no walk, and is not panned across
EXTRAPOLATE_S = 0.2  # with no frames ahead, the path is continued this far

Sample = tuple[float, Track]  # the time is in seconds from now


class TrackPath(NamedTuple):
    track: Track  # now, smoothed
    velocity: Point  # pixels a second
    course: list[tuple[float, Box]]  # its box now, if it is in view, and then so many seconds from now


def path_of(track_id: int, past: Sequence[View], ahead: Sequence[View], crop: Point) -> TrackPath | None:
    """None if the track is neither in view nor about to be. `past` ends with this frame."""
    now = past[-1]
    if track_id == SCENERY:  # it does not move, so the latest estimate is the best
        known = [view.tracks[SCENERY] for view in (now, *ahead) if SCENERY in view.tracks]
        return TrackPath(known[-1], (0, 0), []) if known else None
    coming = _samples(track_id, (now, *ahead), now.t, crop)
    if not coming:
        return None
    due_s, track = coming[0]
    near = [sample for sample in coming if sample[0] <= due_s + AHEAD_S]
    course = [(t, each.box) for t, each in near]
    if due_s > 0:
        return TrackPath(track, (0, 0), course)

    behind = _samples(track_id, reversed(past), now.t, crop)[:0:-1]
    times, tracks = zip(*[sample for sample in behind if sample[0] >= -BEHIND_S], *near, strict=True)
    xs, ys, widths, heights = zip(*[each.box for each in tracks], strict=True)
    mean_t, x, vx = fit_line(times, xs, RIDGE_S2)
    _, y, vy = fit_line(times, ys, RIDGE_S2)
    first_t, first = (behind or coming)[0]
    last_t, last = coming[-1]
    span_s = max(last_t - first_t, BEHIND_S)
    vx = _agreed(vx, (last.box.x - first.box.x) / span_s)
    vy = _agreed(vy, (last.box.y - first.box.y) / span_s)
    if not ahead:
        course.append(
            (EXTRAPOLATE_S, last.box.at(last.box.x + vx * EXTRAPOLATE_S, last.box.y + vy * EXTRAPOLATE_S))
        )
    count = len(tracks)
    box = Box(x - vx * mean_t, y - vy * mean_t, sum(widths) / count, sum(heights) / count)
    # The median label, as a lock has that of a face only on the frames on which the face is detected.
    label = sorted([each.label for each in tracks])[count // 2] if track.kind == "lock" else track.label
    facing = sum([each.facing for each in tracks]) / count
    return TrackPath(Track(track_id, track.kind, box, label=label, facing=facing), (vx, vy), course)


def _agreed(recent: float, lasting: float) -> float:
    """The slower of two speeds, or 0 if they are opposed. Leading a sway would swing the crop too far."""
    return min(recent, lasting, key=abs) if recent * lasting > 0 else 0.0


def _samples(track_id: int, views: Iterable[View], t: float, crop: Point) -> list[Sample]:
    """The track in these views, as far as its first leap."""
    samples: list[Sample] = []
    max_x, max_y = LEAP * crop[0], LEAP * crop[1]
    last_x = last_y = math.nan  # no step from these is a leap
    for view in views:
        if track_id in view.tracks:
            track = view.tracks[track_id]
            x, y, width, height = track.box
            if max_x < abs(x - last_x) > width or max_y < abs(y - last_y) > height:
                break
            samples.append((view.t - t, track))
            last_x, last_y = x, y
    return samples
