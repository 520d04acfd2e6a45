"""The operator: holds still while it can, pans when it must, and cuts where a pan would be a sweep."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence

from saccade_server.framing import composition, director
from saccade_server.framing.lens import Lens
from saccade_server.framing.scene import Box, Figure, Key, Kind, Scene
from saccade_server.framing.track import MEMORY_S, Track, track_of
from saccade_server.framing.virtual_camera import VirtualCamera

LOOK_AHEAD_S = 2.0  # more is of no use
SHORTEST_SHOT_S = 1.5
FAR = 0.45  # of the crop: a new lead this far off gets a cut
OUT_OF_SIGHT = 0.8  # the same for one that may be the old lead still, as any mover may
OPENING_S = 0.5  # at the start of a scene, in which its first shot is taken at once
RETURN_S = 0.3  # one who is about to be seen again gets their cut this much before
JOINING_S = 0.7  # for which someone must fit in, or not, before the shot changes
WARY_S = 10.0  # after a subject or lock, for which a mover is shown wide: it may be only their hand
LOST_S = 1.0  # after which a shot of no one eases out


class Operator:
    """Gives each scene its crop. Shown the scenes that follow, it moves and cuts on time and not after."""

    def __init__(self, lens: Lens) -> None:
        self._camera = VirtualCamera(lens)
        self._past: deque[Scene] = deque()
        self._lead: Key | None = None
        self._members: dict[Key, Figure] = {}  # of the shot, the lead among them
        self._opening_until_t = self._cut_t = self._seen_t = self._agreed_t = self._named_t = -math.inf

    @property
    def lens(self) -> Lens:
        """Assign another of the same shape to ease into its framing."""
        return self._camera.lens

    @lens.setter
    def lens(self, lens: Lens) -> None:
        self._camera.lens = lens

    def step(self, scene: Scene, later: Iterable[Scene] = ()) -> Box:
        """The crop for this scene. `later` are the next ones, as far as they are known."""
        later = list(later)
        ahead = later[: next((index for index, each in enumerate(later) if each.cut), None)]
        past, t = self._past, scene.t
        dt = t - past[-1].t if past else 0.0
        if scene.cut or not past:
            past.clear()
            self._named_t = -math.inf
            self._lead, self._members, self._opening_until_t, self._seen_t = None, {}, t + OPENING_S, t
        past.append(scene)
        while t - past[0].t > MEMORY_S:
            past.popleft()
        # Bars show only once a picture has faded in, so take the narrowest that are to come.
        self._camera.confine(min(scene.bounds, (ahead or past)[-1].bounds, key=lambda box: box[2] * box[3]))

        next_cut_t = later[len(ahead)].t if len(later) > len(ahead) else math.inf
        may_cut = min(t - self._cut_t, next_cut_t - t) >= SHORTEST_SHOT_S
        track = self._choose(ahead, may_cut)
        if track:
            if track.course and track.course[0][0] == 0:
                self._seen_t = t
            cast, others = self._cast(track, scene.figures, t)
            self._camera.follow(dt, track, cast, others)
        else:
            self._camera.wait(dt, ease_out=t - self._seen_t > LOST_S)
        return self._camera.crop()

    def _choose(self, ahead: Sequence[Scene], may_cut: bool) -> Track | None:
        """Settle who leads, and cut to them if that is called for."""
        past, head = self._past, self._camera
        scene = past[-1]
        opening = scene.t < self._opening_until_t
        wanted = (
            director.opening_lead((scene, *ahead)) if opening else director.next_lead(self._lead, past, ahead)
        )
        if wanted and (track := track_of(wanted, past, ahead, head.size)):
            if opening and (scene.cut or wanted[0] != Kind.SCENERY):
                self._cut_to(wanted, track, ahead, only_if_needed=self._cut_t > -math.inf)
                return track
            another = wanted != self._lead and wanted[0] != Kind.MOVER
            if wanted[0] == Kind.SCENERY or not head.is_far(
                track.course[0][1], FAR if another else OUT_OF_SIGHT
            ):
                self._lead = wanted
                return track
            due_s = track.course[0][0]
            if may_cut and due_s <= RETURN_S:
                self._cut_to(wanted, track, ahead)
                return track
            if wanted == self._lead:  # only a lock is worth a sweep
                return track if wanted[0] == Kind.LOCK and due_s == 0 else None
        return track_of(self._lead, past, ahead, head.size) if self._lead else None

    def _cut_to(self, lead: Key, track: Track, ahead: Sequence[Scene], only_if_needed: bool = False) -> None:
        scene = self._past[-1]
        soon = [later for later in ahead if later.t - scene.t <= JOINING_S]
        figures = {**(soon[-1].figures if soon else {}), **scene.figures}  # some may not be found yet
        self._lead, self._members = lead, {}
        self._camera.cut(track, *self._cast(track, figures, scene.t), only_if_needed)
        self._opening_until_t, self._cut_t = -math.inf, scene.t

    def _cast(
        self, track: Track, figures: Mapping[Key, Figure], t: float
    ) -> tuple[list[Figure], list[Figure]]:
        """The lead with its company, and the faces that are left."""
        assert self._lead
        lead, head = self._lead, self._camera
        if lead[0] >= Kind.THING:
            self._named_t = t
        elif t - self._named_t < WARY_S:
            track = track._replace(figure=track.figure._replace(kind=Kind.SCENERY))
        figures = {**figures, lead: track.figure}
        fitting = [lead, *composition.companions(lead, figures, self._members, head.lens, head.room)]
        changed = set(fitting) != set(self._members)
        if not changed or lead not in self._members or t - self._agreed_t >= JOINING_S:
            if changed and len(fitting) != len(self._members) > 0:
                head.recompose()
            self._members, self._agreed_t = {key: figures[key] for key in fitting}, t
        company = [figure for key, figure in self._members.items() if key != lead]
        others = [f for key, f in figures.items() if f.kind == Kind.FACE and key not in self._members]
        return [track.figure, *company], others
