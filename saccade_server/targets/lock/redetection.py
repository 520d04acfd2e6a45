"""Finds a missing target again. A candidate must beat its rivals over several frames, and teaches nothing."""

import math
from dataclasses import dataclass

from saccade_server.files.frame import Frame
from saccade_server.numeric import decay
from saccade_server.targets.lock.appearance import NEAR, WIDE, TargetModel
from saccade_server.targets.lock.common import Cues, RateLimiter, Sighting
from saccade_server.targets.lock.correlation import REACH
from saccade_server.targets.lock.match import Candidate, Measurement
from saccade_server.targets.lock.pose import MIN_CELL_PX, Pose, ramp
from saccade_server.targets.lock.surroundings import Surroundings
from saccade_server.targets.lock.sweep import Sweep, SweepScale

_SIZE_STEP, _SIZES = 1.26, range(-3, 4)  # the vote bridges half a step
_GLANCES_PER_S = 12.0  # at the places that the colliculus and the subjects propose
_NEARBY, _ANYWHERE = 0.45, 0.62  # the match needed where the target is expected, and far from there
OVER_RIVALS, _STRICTEST = 0.1, 0.95  # or this much more than others matched beside it, up to a limit
_PROMISING = 0.7  # of that: a candidate this good is worth a close look
_SETTLING_LOOKS = 2
_SHORTEST_S = 0.075  # from the first frame that shows it to the last
# So soon after the loss, a thing this many times further off than is usual is a bystander.
_HIDDEN_S, _OUT_OF_REACH, _BYSTANDER_S = 0.8, 1.5, 15.0
_SAME_PLACE = 0.4  # overlap
_ENOUGH = 0.014  # the share by which the match exceeds what is needed, summed over seconds
_RIVAL_LEAD, _RIVAL_S = 0.9, 0.5  # what is needed rises to this share of a rival's recent match
_REFUTED_S, _MOST_REFUTED = 3.0, 12


@dataclass
class _Hypothesis:
    found: Measurement
    evidence: float = 0.0
    age_s: float = 0.0


class Redetection:
    """One search, from the loss of a target until it is found."""

    def __init__(
        self, looks: TargetModel, surroundings: Surroundings, frame: Frame, last: Pose, known: bool
    ) -> None:
        """`known` is false for a loaded target, whose place and size in this scene are anyone's guess."""
        self._model, self._surroundings = looks, surroundings
        largest = max(frame.width, frame.height) / 8
        steps = [
            step for step in _SIZES if not step or MIN_CELL_PX <= last.cell * _SIZE_STEP**step <= largest
        ]
        self._cells = [last.cell * _SIZE_STEP**step for step in steps]
        sizes = [
            SweepScale(10 * cell, 2 * (WIDE - REACH) * cell, (6.0 if known else 1.5) ** -(abs(step) ** 0.7))
            for step, cell in zip(steps, self._cells, strict=True)
        ]
        self._sweep, self._glances = Sweep(frame, sizes, last.x, last.y), RateLimiter(_GLANCES_PER_S, 1)
        self._hypothesis: _Hypothesis | None = None
        self._refuted: list[tuple[Pose, float]] = []  # with the seconds for which each is still avoided
        self._bystander = looks.baseline.distractor  # the best match of what is known not to be the target
        self._taken: list[Sighting] = []
        self._rival, self._age_s = 0.0, 0.0 if known else math.inf
        self.path: list[Pose] = []
        self.best: Measurement | None = None

    def step(
        self, frame: Frame, dt: float, cues: Cues, expected: Pose, doubt: float, near: Candidate | None
    ) -> Measurement | None:
        """The target, once the evidence is enough. It should be within about `doubt` cells of `expected`."""
        self._refuted = [(pose.carried(cues.camera), left - dt) for pose, left in self._refuted if left > dt]
        self._taken = [*cues.others, *(self._box(pose) for pose, _ in self._refuted)]
        self._bystander *= decay(dt, _BYSTANDER_S)
        self._rival *= decay(dt, _RIVAL_S)
        self._age_s = math.inf if cues.camera.cut or not cues.camera.trusted else self._age_s + dt
        self.path, held = [], self._hypothesis

        def merit(found: Candidate | Measurement) -> float:
            """The match over what is needed at that place."""
            if any(self._box(found.pose).box.iou(box.box) > _SAME_PLACE for box in self._taken):
                return 0.0
            strangeness = ramp(expected.cells_to(found.pose), doubt / 4, doubt)
            anywhere = min(max(_ANYWHERE, self._bystander + OVER_RIVALS), _STRICTEST)
            return self._score(found) / (anywhere - (_ANYWHERE - _NEARBY) * (1 - strangeness))

        tiles = self._sweep.due(frame, dt)
        candidates = [
            self._search(frame, Pose(tile.x, tile.y, self._cells[tile.size]), WIDE) for tile in tiles
        ]
        if self._glances.due(dt):
            candidates += [self._search(frame, pose, NEAR) for pose in self._proposed(cues, expected)]
        candidates += [near] if near else []
        if held:
            followed = self._search(frame, held.found.pose.carried(cues.camera), NEAR, NEAR / 2)
            held.found, held.age_s = self._settle(frame, followed.pose, 1), held.age_s + dt
            candidates = [
                c for c in candidates if self._box(c.pose).box.iou(self._box(held.found.pose).box) < 0.2
            ]
        if (best := max(candidates, key=merit, default=None)) and merit(best) > _PROMISING:
            found = self.best = self._settle(frame, best.pose, _SETTLING_LOOKS)
            if merit(found) > 1 and not self._refute(found):
                theirs = merit(held.found) if held else 0.0
                self._rival = max(self._rival, min(theirs, merit(found)))
                held = _Hypothesis(found) if merit(found) > theirs + 0.05 else held
        if (
            best
            and merit(best)
            and self._age_s < _HIDDEN_S
            and expected.cells_to(best.pose) > _OUT_OF_REACH * doubt
        ):
            self._bystander = max(self._bystander, self._score(best))
        self._hypothesis = held
        return self._weigh(held, merit(held.found), dt) if held else None

    def _weigh(self, held: _Hypothesis, merit: float, dt: float) -> Measurement | None:
        """A sequential test: sum the lead over the bar, until that is enough or gone."""
        self.best, lead = held.found, merit - max(1.0, _RIVAL_LEAD * self._rival)
        held.evidence += lead * min(dt, 0.1)
        enough = lead > 0 and held.age_s >= _SHORTEST_S and held.evidence > _ENOUGH
        if held.evidence < 0 or (enough and self._refute(held.found)):
            self._hypothesis = None
        return held.found if enough and self._hypothesis else None

    def _score(self, found: Candidate | Measurement) -> float:
        return found.match * self._model.baseline.distinction(found.evidence)

    def _refute(self, found: Measurement) -> bool:
        """Whether this stood there while the target was elsewhere. If so it is avoided for a while."""
        if familiar := self._surroundings.stood_there(found):
            self._refuted = [*self._refuted[1 - _MOST_REFUTED :], (found.pose, _REFUTED_S)]
        return familiar

    def _search(self, frame: Frame, pose: Pose, margin: int, spread: float = math.inf) -> Candidate:
        self.path.append(pose)
        window = self._model.see(self._model.sample(frame, pose, margin), self._surroundings.background)
        return self._model.search(window, pose, spread, self._taken)

    def _proposed(self, cues: Cues, expected: Pose) -> list[Pose]:
        """The nearest subjects, which also tell a size, and the colliculus's most active places."""
        area = self._model.width * self._model.height
        subjects = [Pose(s.x, s.y, math.sqrt(s.width * s.height / area)) for s, _ in cues.subjects]
        subjects = sorted((s for s in subjects if 1 / 3 < s.cell / expected.cell < 3), key=expected.cells_to)
        return subjects[:2] + [expected.at(x, y) for x, y in cues.proposals()[:2]]

    def _settle(self, frame: Frame, pose: Pose, looks: int) -> Measurement:
        """Move, resize and turn by the vote, until that no longer helps."""
        best = self._model.examine(frame, self._surroundings.background, pose)
        for _ in range(looks):
            warp, pose = self._model.voters.warp(best.ballot), best.pose
            cell = max(pose.cell * math.exp(warp.wider + warp.higher), MIN_CELL_PX)
            found = self._model.examine(
                frame, self._surroundings.background, pose._replace(cell=cell, angle=pose.angle + warp.turn)
            )
            if found.match <= best.match:
                break
            best = found
        return best

    def _box(self, pose: Pose) -> Sighting:
        return Sighting("lost", pose.x, pose.y, *self._model.extent(pose), 0.0)
