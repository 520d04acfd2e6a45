"""Finds a lost target again, anywhere in the frame and at half to twice its size.

Candidates come from the predicted position, other likely places and a tiled sweep of the frame. The best
becomes a hypothesis, which must beat a threshold, and its competitors, over several frames before it is
accepted. The appearance model learns nothing meanwhile. A merit is a match divided by its threshold.
"""

import math
from dataclasses import dataclass

from saccade_server.files.frame import Frame
from saccade_server.geometry import Box
from saccade_server.numeric import clamp, decay
from saccade_server.targets.lock.appearance import NEAR, WIDE
from saccade_server.targets.lock.common import Cues, max_iou
from saccade_server.targets.lock.correlation import REACH
from saccade_server.targets.lock.gallery import Support, TargetGallery
from saccade_server.targets.lock.identities import Identities
from saccade_server.targets.lock.lookalikes import Lookalikes
from saccade_server.targets.lock.match import DISTRACTOR_MARGIN, Candidate, Measurement
from saccade_server.targets.lock.pose import MIN_CELL_PX, Pose, ramp
from saccade_server.targets.lock.proposals import Proposals
from saccade_server.targets.lock.surroundings import Surroundings
from saccade_server.targets.lock.sweep import Sweep, SweepScale
from saccade_server.targets.lock.window import Window

_MATCH_NEARBY = 0.45  # the threshold where the target is expected,
_MATCH_ANYWHERE = 0.62  # and far from there,
_INDISTINCT_PENALTY = 0.12  # plus this if colour cannot tell the target from its surroundings,
_SHRUNK_PENALTY = 0.12  # and this at half its size, where there are more places to match by chance
_MAX_THRESHOLD = 0.95
_SCALE_STEP = 1.26  # the vote corrects up to half a step
_SCALE_FALLOFF = 4.0  # the next scale is this many times less likely,
_UNSEEN_SCALE_FALLOFF = 1.5  # or this for a loaded target
_RESIZE_MARGIN = 0.05  # by which a match at another size must be better
_MERIT_TO_REFINE = 0.7
_MIN_HYPOTHESIS_S = 0.075
_EVIDENCE_TO_ACCEPT = 0.014  # the merit's excess over what is needed, integrated over seconds
_RUNNER_UP_SHARE = 0.9  # a hypothesis also needs this share of the runner-up's recent merit
_RUNNER_UP_S = 0.5
_JUST_LOST_S = 0.8  # so soon after the loss, a candidate is a look-alike
_OUT_OF_REACH = 1.5  # if it is this many search radii away
_MIN_DETAIL = 0.3  # a lock on a tinier target may have slid off it, so the last sighting proves nothing
_FOLLOWED_RELIEF = 0.15  # a look-alike that is followed raises the threshold elsewhere by this much less
_DISTRACTOR_S = 15.0
_TAKEN_IOU = 0.4  # with another lock's box, or a rejected one
_REJECTED_S = 3.0  # for which a position that proved to be background is avoided
_MAX_REJECTED = 12
_NO_SUPPORT = Support()


@dataclass
class _Hypothesis:
    found: Measurement
    pose: Pose  # moves with the camera between turns
    merit: float
    evidence: float = 0.0
    age_s: float = 0.0


class Redetection:
    """One search, from the loss of a target until it is found."""

    def __init__(
        self,
        surroundings: Surroundings,
        gallery: TargetGallery,
        identities: Identities,
        frame: Frame,
        last: Pose,
        seen_before: bool,
    ) -> None:
        """`seen_before` is false for a target loaded from a file, whose position and size are unknown."""
        self._surroundings = surroundings
        self._model = surroundings.model
        self._gallery = gallery
        self._identities = identities
        self._lookalikes = Lookalikes(surroundings)
        self._cells_px: list[float] = []  # for each scale of the sweep
        scales = []
        for step in range(-3, 4):
            zoom = _SCALE_STEP**step
            cell = last.cell * zoom
            if step == 0 or MIN_CELL_PX <= cell <= max(frame.width, frame.height) / 8:
                prior = (_SCALE_FALLOFF if seen_before else _UNSEEN_SCALE_FALLOFF) ** -(abs(step) ** 0.7)
                # A larger tile is likelier to hold the target, at the same cost.
                scales.append(SweepScale(10 * cell, 2 * (WIDE - REACH) * cell, prior * max(zoom, 1) ** 2))
                self._cells_px.append(cell)
        self._sweep = Sweep(frame, scales, last.x, last.y)
        self._proposals = Proposals(self._model, identities, last)
        self._last_seen = self._predicted = last
        self._seen_before = seen_before
        self._radius = 0.0
        self._hypothesis: _Hypothesis | None = None
        self._rejected: list[tuple[Pose, float]] = []  # with the seconds for which each is still avoided
        self._taken: list[Box] = []
        self._distractor_match = self._model.baseline.distractor_match
        self._runner_up_merit = 0.0
        self._lost_s = 0.0 if seen_before else math.inf
        self._waited_s = 0.0  # since the last turn
        self.path: list[Pose] = []  # the poses searched in the last frame, for the trace
        self.best: Measurement | None = None

    @property
    def confirming(self) -> bool:
        return self._hypothesis is not None

    def step(
        self, frame: Frame, dt: float, cues: Cues, predicted: Pose, radius: float, window: Window | None
    ) -> Measurement | None:
        """The target, once accepted. It is expected within `radius` cells of `predicted`, in `window`."""
        model = self._model
        self._advance(dt, cues)
        if not cues.share:
            return None
        self._predicted = predicted
        self._radius = radius
        self._distractor_match = max(self._distractor_match, self._lookalikes.follow(frame, cues.share))
        candidates = self._candidates(frame, cues, window)
        if held := self._hypothesis:
            followed = self._search(frame, held.pose, NEAR, NEAR / 2)
            held.found = self._refine(frame, followed.pose, rounds=1)
            held.pose = held.found.pose
            held.merit = self._merit(held.found, cues, self._gallery.support(held.found))
            held.age_s += dt
            candidates = [c for c in candidates if model.box(c.pose).iou(model.box(held.pose)) < 0.2]
        if self._lost_s < _JUST_LOST_S:  # this is the only time in which more look-alikes can be told
            candidates = [c for c in candidates if not self._lookalikes.match_needed(model.box(c.pose))]
        best = max(candidates, key=lambda candidate: self._merit(candidate, cues), default=None)
        if best and self._merit(best, cues) > _MERIT_TO_REFINE:
            self._consider(self._settle_size(frame, best.pose), cues)
        return self._test(self._hypothesis, dt) if self._hypothesis else None

    def note_cut(self) -> None:
        """The target may be anywhere, so distance no longer shows a candidate to be a look-alike."""
        self._lost_s = math.inf

    def _advance(self, dt: float, cues: Cues) -> None:
        self._rejected = [(pose.warped(cues.camera), left - dt) for pose, left in self._rejected if left > dt]
        self._taken = [other.box for other in cues.others]
        self._taken += [self._model.box(pose) for pose, _ in self._rejected]
        self._distractor_match *= decay(dt, _DISTRACTOR_S)
        self._runner_up_merit *= decay(dt, _RUNNER_UP_S)
        self._lost_s = math.inf if cues.camera.cut or not cues.camera.trusted else self._lost_s + dt
        self._waited_s += dt
        self._lookalikes.predict(cues.camera, dt)
        if self._hypothesis:
            self._hypothesis.pose = self._hypothesis.pose.warped(cues.camera)
        self.path = []

    def _candidates(self, frame: Frame, cues: Cues, window: Window | None) -> list[Candidate]:
        due = self._sweep.due(frame, self._waited_s, cues.share)
        tiles = [Pose(tile.x, tile.y, self._cells_px[tile.scale]) for tile in due]
        proposed = self._proposals.due(frame, self._waited_s, cues, self._predicted)
        self._waited_s = 0.0
        candidates = [self._search(frame, pose, WIDE) for pose in tiles]
        candidates += [self._search(frame, pose, NEAR) for pose in proposed]
        if window:
            others = [other.box for other in cues.others]
            candidates.append(self._model.search(window, self._predicted, math.inf, others))
        return candidates

    def _merit(self, found: Candidate | Measurement, cues: Cues, support: Support = _NO_SUPPORT) -> float:
        baseline = self._model.baseline
        box = self._model.box(found.pose)
        if max_iou(box, self._taken) > _TAKEN_IOU:
            return 0.0
        match = baseline.strict_match(found)
        nearness = 1 - ramp(self._cells_away(found.pose), self._radius / 4, self._radius)
        if self._identities.is_own_subject(box, cues):
            nearness = 1.0
        far = clamp(self._distractor_match + DISTRACTOR_MARGIN, _MATCH_ANYWHERE, _MAX_THRESHOLD)
        if self._seen_before:
            doubt = _INDISTINCT_PENALTY * (1 - baseline.distinctness)
            doubt += _SHRUNK_PENALTY * ramp(self._last_seen.cell / found.pose.cell, _SCALE_STEP, 2)
            far = max(far, _MATCH_ANYWHERE + doubt * (1 - nearness))
        merit = (match + support.bonus) / (far - (_MATCH_ANYWHERE - _MATCH_NEARBY) * nearness)
        needed = self._identities.match_needed(box, cues)
        if not support.unique:
            needed = max(needed, self._lookalikes.match_needed(box))
        return min(merit, match / needed) if needed else merit

    def _cells_away(self, pose: Pose) -> float:
        """From the prediction, or from the last sighting: a camera that follows the target keeps it there."""
        return min(self._predicted.cells_to(pose), self._last_seen.cells_to(pose))

    def _consider(self, found: Measurement, cues: Cues) -> None:
        """Note the frame's best new candidate as a look-alike, or make it the hypothesis, or neither."""
        self.best = found
        support = self._gallery.support(found)
        match = self._model.baseline.strict_match(found)
        too_far = self._lost_s < _JUST_LOST_S and self._cells_away(found.pose) > _OUT_OF_REACH * self._radius
        if too_far and not support.unique and self._merit(found, cues):
            threat = match + min(support.bonus, 0)
            if self._last_seen.detail > _MIN_DETAIL:
                self._lookalikes.add(found.pose, match)
                threat -= _FOLLOWED_RELIEF
            self._distractor_match = max(self._distractor_match, threat)
        merit = self._merit(found, cues, support)
        if merit > 1 and not self._reject_if_background(found):
            held_merit = self._hypothesis.merit if self._hypothesis else 0.0
            self._runner_up_merit = max(self._runner_up_merit, min(held_merit, merit))
            if merit > held_merit + 0.05:
                self._hypothesis = _Hypothesis(found, found.pose, merit)

    def _test(self, held: _Hypothesis, dt: float) -> Measurement | None:
        """A sequential test: integrate the excess merit until there is enough, or it turns negative."""
        self.best = held.found
        excess = held.merit - max(1.0, _RUNNER_UP_SHARE * self._runner_up_merit)
        held.evidence += excess * min(dt, 0.1)
        enough = excess > 0 and held.age_s >= _MIN_HYPOTHESIS_S and held.evidence > _EVIDENCE_TO_ACCEPT
        if held.evidence < 0 or (enough and self._reject_if_background(held.found)):
            self._hypothesis = None
        return held.found if enough and self._hypothesis else None

    def _reject_if_background(self, found: Measurement) -> bool:
        if rejected := self._surroundings.is_background(found):
            self._rejected = [*self._rejected[1 - _MAX_REJECTED :], (found.pose, _REJECTED_S)]
        return rejected

    def _search(self, frame: Frame, pose: Pose, margin: int, spread: float = math.inf) -> Candidate:
        self.path.append(pose)
        window = self._surroundings.window_at(frame, pose, margin)
        return self._model.search(window, pose, spread, self._taken + self._lookalikes.boxes)

    def _settle_size(self, frame: Frame, pose: Pose) -> Measurement:
        """Refine a candidate, and keep the target's last size unless another matches clearly better."""
        found = self._refine(frame, pose, rounds=2)
        if pose.cell == self._predicted.cell:
            return found
        usual = self._refine(frame, self._predicted.at(found.pose.x, found.pose.y), rounds=1)
        return found if found.match > usual.match + _RESIZE_MARGIN else usual

    def _refine(self, frame: Frame, pose: Pose, rounds: int) -> Measurement:
        """Shift, scale and rotate the pose as the vote says, for as long as the match improves."""
        best = self._surroundings.measure(frame, pose)
        for _ in range(rounds):
            warp = self._model.voters.warp(best.vote)
            cell = max(best.pose.cell * math.exp(warp.growth_x + warp.growth_y), MIN_CELL_PX)
            pose = best.pose._replace(cell=cell, angle=best.pose.angle + warp.rotation)
            found = self._surroundings.measure(frame, pose)
            if found.match <= best.match:
                break
            best = found
        return best
