"""The operator: holds still while it can, pans when it must, and cuts where a pan would be a long sweep."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile

from saccade_server.framing import composition
from saccade_server.framing.lens import Lens
from saccade_server.framing.path import MEMORY_S, TrackPath, path_of
from saccade_server.framing.view import SCENERY, View, bounds_of_shot
from saccade_server.framing.virtual_camera import VirtualCamera
from saccade_server.geometry import XYWH
from saccade_server.selection.focus import MIN_SHOT_S
from saccade_server.tracking.scene import Track

LOOK_AHEAD_S = 2.0  # more is of no use
FAR = 0.45  # of the crop: a new lead this far off gets a cut
OUT_OF_SIGHT = 0.8  # the same for the old lead, and for a mover, which may be the old lead under a new id
OPENING_S = 0.5  # after a cut in the source, in which the first shot is taken at once
EARLY_CUT_S = 0.3  # a lead that is about to come into view gets its cut this much before
JOINING_S = 0.7  # for which someone must fit in the shot, or not, before it changes
WIDE_MOVER_S = 10.0  # after a subject or lock, for which a mover is shown wide, as it may be only their hand
LOST_S = 1.0  # after which a shot of nobody zooms out


class Operator:
    """Gives each view its crop. If it is shown the views that follow, it moves on time rather than after."""

    def __init__(self, lens: Lens) -> None:
        self.camera = VirtualCamera(lens)
        self._past: deque[View] = deque()
        self._shown = SCENERY  # the id of the track on screen, which a short shot may keep behind the lead
        self._members: dict[int, Track] = {}  # all those in the shot
        self._opening_until_t = self._cut_t = self._seen_t = self._members_t = self._subject_t = -math.inf

    def step(self, view: View, later: Iterable[View] = (), lead: int | None = None) -> XYWH:
        """`later` are the next views, as far as they are known. `lead` is an id that replaces the focus's."""
        if lead is None:
            lead = view.lead.id if view.lead else SCENERY
        later = list(later)
        ahead = list(takewhile(lambda each: not each.cut, later))
        past, t = self._past, view.t
        dt = t - past[-1].t if past else 0.0
        if view.cut or not past:
            past.clear()
            self._shown = SCENERY
            self._members = {}
            self._opening_until_t = t + OPENING_S
            self._seen_t = t
            self._subject_t = -math.inf
        past.append(view)
        while t - past[0].t > MEMORY_S:
            past.popleft()
        self.camera.confine(bounds_of_shot(view, ahead))

        next_cut_t = later[len(ahead)].t if len(later) > len(ahead) else math.inf
        path = self._cut_or_pan(lead, ahead, may_cut=min(t - self._cut_t, next_cut_t - t) >= MIN_SHOT_S)
        if path:
            if path.course and path.course[0][0] == 0:
                self._seen_t = t
            self.camera.follow(dt, path, *self._cast(path, view.tracks, t))
        else:
            self.camera.wait(dt, zoom_out=t - self._seen_t > LOST_S)
        return self.camera.crop()

    def _cut_or_pan(self, lead: int, ahead: Sequence[View], may_cut: bool) -> TrackPath | None:
        """The path to follow: the lead's, unless that needs a cut and the shot is too short for one."""
        view, camera = self._past[-1], self.camera
        if path := path_of(lead, self._past, ahead, camera.size):
            kind = path.track.kind
            if view.t < self._opening_until_t and (len(self._past) == 1 or lead != SCENERY):
                self._cut_to(path, ahead, only_if_needed=self._cut_t > -math.inf)
                return path
            far = FAR if lead != self._shown and kind != "mover" else OUT_OF_SIGHT
            if lead == SCENERY or not camera.is_far(path.course[0][1], far):
                self._shown = lead
                return path
            due_s = path.course[0][0]
            if may_cut and due_s <= EARLY_CUT_S:
                self._cut_to(path, ahead)
                return path
            if lead == self._shown:  # only a lock is worth a long sweep
                return path if kind == "lock" and due_s == 0 else None
        return path_of(self._shown, self._past, ahead, camera.size) if lead != self._shown else None

    def _cut_to(self, path: TrackPath, ahead: Sequence[View], only_if_needed: bool = False) -> None:
        view = self._past[-1]
        soon = [later for later in ahead if later.t - view.t <= JOINING_S]
        tracks = {**(soon[-1].tracks if soon else {}), **view.tracks}  # some may not have been detected yet
        self._shown = path.track.id
        self._members = {}
        self.camera.cut(path, *self._cast(path, tracks, view.t), only_if_needed)
        self._opening_until_t = -math.inf
        self._cut_t = view.t

    def _cast(
        self, path: TrackPath, tracks: Mapping[int, Track], t: float
    ) -> tuple[list[Track], list[Track]]:
        """The lead and those who fit in its shot; and the other faces, which the crop should not slice."""
        lead, camera = path.track, self.camera
        if lead.kind not in ("mover", "scenery"):
            self._subject_t = t
        elif t - self._subject_t < WIDE_MOVER_S:
            lead = lead._replace(kind="scenery")
        company = composition.companions(lead, tracks.values(), self._members, camera.lens, camera.room)
        fitting = {track.id: track for track in (lead, *company)}
        unchanged = fitting.keys() == self._members.keys()
        if unchanged or lead.id not in self._members or t - self._members_t >= JOINING_S:
            if self._members and len(fitting) != len(self._members):
                camera.recompose()
            self._members = fitting
            self._members_t = t
        others = [
            track for track in tracks.values() if track.kind == "face" and track.id not in self._members
        ]
        return [lead, *(track for track in self._members.values() if track.id != lead.id)], others
