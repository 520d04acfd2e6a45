"""The operator: holds still while it can, pans when it must, and cuts where a pan would be a sweep."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence

from saccade_server.framing import composition, director
from saccade_server.framing.head import Head
from saccade_server.framing.lens import Lens
from saccade_server.framing.scene import Box, Figure, Key, Kind, Scene
from saccade_server.framing.track import MEMORY_S, Track, track_of

LOOK_AHEAD_S = 2.0  # more is of no use
SHORTEST_SHOT_S = 1.5
FAR = 0.45  # of the crop: a new lead this far off gets a cut
JOINING_S = 0.7  # for which someone must fit in, or not, before the shot changes
LOST_S = 1.0  # after which a shot of no one eases out


class Operator:
    """Gives each scene its crop. Shown the scenes that follow, it moves and cuts on time and not after."""

    def __init__(self, lens: Lens) -> None:
        self._head = Head(lens)
        self._past: deque[Scene] = deque()
        self._lead: Key | None = None
        self._company: dict[Key, Figure] = {}
        self._opening = True  # this scene of the source has had no shot yet
        self._cut_t = self._seen_t = self._agreed_t = -math.inf

    @property
    def lens(self) -> Lens:
        """Assign another of the same shape to ease into its framing."""
        return self._head.lens

    @lens.setter
    def lens(self, lens: Lens) -> None:
        self._head.lens = lens

    def step(self, scene: Scene, later: Iterable[Scene] = ()) -> Box:
        """The crop for this scene. `later` are the next ones, as far as they are known."""
        later = list(later)
        ahead = later[: next((index for index, each in enumerate(later) if each.cut), None)]
        past, t = self._past, scene.t
        dt = t - past[-1].t if past else 0.0
        if scene.cut:
            past.clear()
            self._lead, self._company, self._opening, self._seen_t = None, {}, True, t
        past.append(scene)
        while t - past[0].t > MEMORY_S:
            past.popleft()
        # Bars show only once a picture has faded in, so take the narrowest that are to come.
        self._head.confine(min(scene.bounds, (ahead or past)[-1].bounds, key=lambda box: box[2] * box[3]))

        next_cut_t = later[len(ahead)].t if len(later) > len(ahead) else math.inf
        may_cut = min(t - self._cut_t, next_cut_t - t) >= SHORTEST_SHOT_S
        track = self._choose(ahead, may_cut)
        if track:
            if track.course and track.course[0][0] == 0:
                self._seen_t = t
            cast, others = self._cast(track, scene.figures, t)
            self._head.follow(dt, track, cast, others)
        else:
            self._head.wait(dt, ease_out=t - self._seen_t > LOST_S)
        return self._head.crop()

    def _choose(self, ahead: Sequence[Scene], may_cut: bool) -> Track | None:
        """Settle who leads, and cut to them if that is called for."""
        past, head = self._past, self._head
        scene = past[-1]
        if self._opening:
            wanted = director.opening_lead((scene, *ahead))
        else:
            wanted = director.next_lead(self._lead, past, ahead)
        track = track_of(wanted, past, ahead, head.size) if wanted else None
        if wanted and track:
            if self._opening and (scene.cut or wanted[0] != Kind.SCENERY):
                self._cut_to(wanted, track, ahead, only_if_needed=self._cut_t > -math.inf)
                return track
            here = wanted in scene.figures and wanted[0] != Kind.SCENERY
            if not here or not head.is_far(track.figure, FAR if wanted != self._lead else 2 * FAR):
                self._lead = wanted
                return track
            if may_cut:
                self._cut_to(wanted, track, ahead)
                return track
        if wanted == self._lead or not self._lead:
            return track if self._lead else None
        return track_of(self._lead, past, ahead, head.size)

    def _cut_to(self, lead: Key, track: Track, ahead: Sequence[Scene], only_if_needed: bool = False) -> None:
        scene = self._past[-1]
        soon = [later for later in ahead if later.t - scene.t <= JOINING_S]
        figures = {**(soon[-1].figures if soon else {}), **scene.figures}  # some may not be found yet
        self._lead, self._company, self._agreed_t = lead, {}, -math.inf
        self._head.cut(track, *self._cast(track, figures, scene.t), only_if_needed)
        self._opening, self._cut_t = False, scene.t

    def _cast(
        self, track: Track, figures: Mapping[Key, Figure], t: float
    ) -> tuple[list[Figure], list[Figure]]:
        """The lead with its company, and the faces that are left."""
        assert self._lead
        lead, head = self._lead, self._head
        figures = {**figures, lead: track.figure}
        self._company.pop(lead, None)
        fitting = composition.companions(lead, figures, self._company, head.lens, head.room)
        if set(fitting) == set(self._company) or t - self._agreed_t >= JOINING_S:
            self._company, self._agreed_t = {key: figures[key] for key in fitting}, t
        company = self._company
        others = [
            f for key, f in figures.items() if f.kind == Kind.FACE and key != lead and key not in company
        ]
        return [track.figure, *company.values()], others
