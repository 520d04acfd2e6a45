"""Says, frame by frame, what there is to frame and which of it leads."""

import math
from collections.abc import Mapping

from saccade_server.files.frame import Frame
from saccade_server.framing.bars import Bars
from saccade_server.framing.gaze import Movers, Scenery
from saccade_server.framing.scene import Figure, Key, Kind, Scene

# How long the picture is kept for one who is missing, before something lesser may have it.
PATIENCE_S = {Kind.LOCK: 3.0, Kind.FACE: 1.0, Kind.THING: 1.0}
GLANCE = 0.8  # a look at someone with less than this share of the lead's interest is only a glance


class Observer:
    """A lock leads, or else a subject, or a mover, or the scenery. For frames of one size."""

    def __init__(self, width: int, height: int) -> None:
        self._side = min(width, height)
        self._bars = Bars()
        self._t: float | None = None
        self._movers = Movers(self._side)
        self._scenery: Scenery | None = None
        self._lead: Key | None = None  # the last named one
        self._lead_t = -math.inf

    def see(
        self,
        frame: Frame,
        t: float,
        cut: bool,
        named: Mapping[Key, Figure],
        interest: Mapping[Key, float],
        watched: Key | Figure | None,
        gaze: tuple[float, float],
    ) -> Scene:
        """`named` are locks and subjects. `watched` is the key of one, or a mover, or None in exploring."""
        cut, dt, self._t = cut or self._t is None, 0.0 if self._t is None else t - self._t, t
        if cut:
            self._movers, self._scenery, self._lead = Movers(self._side), Scenery(self._side), None
        figures = self._movers.step(t, dt, watched if isinstance(watched, Figure) else None)
        figures.update(_with_locked_faces(named))
        lead = self._named_lead(named, interest, watched)
        if lead and (lead[0] == Kind.LOCK or not self._waits_for(Kind.LOCK, t)):
            self._lead, self._lead_t = lead, t
        elif self._waits_for(Kind.LOCK, t) or self._waits_for(Kind.THING, t):
            lead = None
        else:
            lead = self._movers.lead
        if lead:
            self._scenery = None  # from now on, the place where it was last seen is the better guess
        elif self._scenery and (scenery := self._scenery.step(dt, *gaze)):
            lead = Kind.SCENERY, 0
            figures[lead] = scenery
        return Scene(t, self._bars.bounds(frame, t, cut), figures, lead, cut)

    def forget_lock(self) -> None:
        """It was released, and need not be waited for."""
        if self._lead and self._lead[0] == Kind.LOCK:
            self._lead = None

    def _waits_for(self, least: Kind, t: float) -> bool:
        lead = self._lead
        return lead is not None and lead[0] >= least and t - self._lead_t < PATIENCE_S[lead[0]]

    def _named_lead(
        self, named: Mapping[Key, Figure], interest: Mapping[Key, float], watched: Key | Figure | None
    ) -> Key | None:
        last = self._lead if self._lead in named else None
        if locks := [key for key in named if key[0] == Kind.LOCK]:
            return last if last in locks else locks[0]
        if not named:
            return None
        last = last or max(named, key=lambda key: interest[key])
        if watched is None or isinstance(watched, Figure) or watched not in named:
            return last
        return watched if interest[watched] >= GLANCE * interest[last] else last


def _with_locked_faces(named: Mapping[Key, Figure]) -> dict[Key, Figure]:
    """A lock on a face is framed as a face is."""
    figures = dict(named)
    for key, lock in named.items():
        if lock.kind == Kind.LOCK:
            for face in (figure for figure in named.values() if figure.kind == Kind.FACE):
                if math.dist(lock[1:3], face[1:3]) < face.width / 2 and lock.height < 2 * face.height:
                    figures[key] = lock._replace(facing=face.facing, on_face=1.0)
    return figures
