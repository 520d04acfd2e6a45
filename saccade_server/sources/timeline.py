"""Puts sound and subtitles on the frames' clock, by following what that clock did with the frames' stamps.

Where stamps jump or start again, each track jumps at its own packet, before or after the picture does.
"""

import math
from collections import deque
from dataclasses import dataclass

from saccade_server.sources.clocks import MAX_GAP_S, MAX_SKEW_S

_SAME_OFFSET_S = 0.005
_JUMP_S = 0.5  # a packet this far from the end of the one before may belong to another segment
_WAIT_S = 3.0  # for the picture to make the same jump,
_WAIT_FRAMES = 30  # which a decoder with many threads shows late
_LEAD_S = 30.0  # sound may begin this long before the first key frame
_KEPT_SEGMENTS = 256


@dataclass
class Segment:
    """A run of frames whose times are their stamps plus one `offset`."""

    number: int
    offset: float
    first_stamp: float
    last_stamp: float


class Timeline:
    """The mapping from stamps to times, as far as the frames have been read.

    `may_jump` is false for formats in which a gap in the stamps is always a real pause.
    """

    def __init__(self, first_stamp: float, may_jump: bool) -> None:
        self.may_jump = may_jump
        self.segments = deque([Segment(0, -first_stamp, first_stamp, first_stamp)], _KEPT_SEGMENTS)
        self.t = 0.0
        self.frames = 0
        self.ended = False

    def add_frame(self, t: float, stamp: float | None, offset: float | None) -> None:
        """`offset` is what the clock now adds to a stamp."""
        self.t = t
        self.frames += 1
        if stamp is None or offset is None:
            return
        latest = self.segments[-1]
        if abs(offset - latest.offset) > _SAME_OFFSET_S:
            self.segments.append(Segment(latest.number + 1, offset, stamp, stamp))
        else:
            latest.last_stamp = max(latest.last_stamp, stamp)

    def after(self, segment: Segment) -> list[Segment]:
        if segment is self.segments[-1]:
            return []
        return [later for later in self.segments if later.number > segment.number]


class TrackClock:
    """Times for the packets of one track, in their order."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._segment = timeline.segments[0]
        self._offset = self._segment.offset
        self._next_stamp = self._segment.first_stamp
        self._end_t = -math.inf
        self._joining = False  # whether the offset has changed since the last packet that was kept
        self._waiting_since: tuple[float, int] | None = None  # the timeline's time and count of frames

    def is_ready(self, stamp: float | None) -> bool:
        """Whether the next packet's time is known. If not, ask again after the next frame."""
        if stamp is None:
            return True
        if abs(stamp - self._next_stamp) <= _JUMP_S:
            self._follow_drift(stamp)
        elif segment := self._segment_of(stamp):
            self._move_to(segment)
        elif not self._stop_waiting(stamp):
            return False
        self._waiting_since = None
        return True

    def time_of(self, stamp: float | None, duration_s: float) -> float | None:
        """The time of a packet that `is_ready`, or None if the sound before a join already covers it."""
        stamp = self._next_stamp if stamp is None else stamp
        self._next_stamp = stamp + duration_s
        if self._joining and duration_s:
            overlap_s = self._end_t - stamp - self._offset
            if overlap_s > duration_s / 2:
                return None
            if overlap_s > -duration_s / 2:  # leave no seam, or a player that ignores stamps would drift
                self._offset += overlap_s
        self._joining = False
        self._end_t = stamp + self._offset + duration_s
        return stamp + self._offset

    def _follow_drift(self, stamp: float) -> None:
        """The track's stamps run on evenly, but the clock may have corrected the picture's."""
        for later in self._timeline.after(self._segment):
            runs_on = later.first_stamp > self._segment.last_stamp
            is_near = abs(later.offset - self._offset) <= _JUMP_S
            is_due = abs(stamp + later.offset - self._timeline.t) <= MAX_GAP_S
            if later.first_stamp <= stamp and (is_near or (runs_on and is_due)):
                self._move_to(later)

    def _segment_of(self, stamp: float) -> Segment | None:
        """The segment to which the track has jumped, if the picture has come that far."""
        timeline = self._timeline
        candidates = timeline.after(self._segment)
        goes_forward = stamp + self._segment.offset >= self._end_t - _JUMP_S
        if goes_forward:
            candidates.insert(0, self._segment)
        for segment in candidates:
            if segment.first_stamp - _LEAD_S <= stamp <= segment.last_stamp:
                return segment
        return self._segment if goes_forward and not timeline.may_jump else None

    def _stop_waiting(self, stamp: float) -> bool:
        """If the picture never makes the jump, the track goes on from where the picture was at the time."""
        timeline = self._timeline
        self._waiting_since = self._waiting_since or (timeline.t, timeline.frames)
        since_t, since_frames = self._waiting_since
        waited = timeline.t - since_t >= _WAIT_S and timeline.frames - since_frames >= _WAIT_FRAMES
        if not (waited or timeline.ended):
            return False
        self._move_to(timeline.segments[-1])
        if not -MAX_SKEW_S <= stamp + self._offset - since_t <= MAX_GAP_S:
            was_playing = self._end_t > since_t - MAX_SKEW_S
            self._offset = (self._end_t if was_playing else since_t) - stamp
        return True

    def _move_to(self, segment: Segment) -> None:
        self._joining |= segment.offset != self._offset
        self._segment = segment
        self._offset = segment.offset
