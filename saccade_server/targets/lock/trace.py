"""A lock's last search, as plain data for the viewer to draw."""

from dataclasses import dataclass

from saccade_server.targets.lock.match import Detection
from saccade_server.targets.lock.pose import Pose


@dataclass(frozen=True)
class LockTrace:
    """The last frame's search, in frame pixels."""

    path: list[tuple[float, float]]
    votes: list[tuple[float, float, float]]  # x, y and a weight in 0..1; at most 200


def trace_of(path: list[Pose], last: Detection | None, target: Pose | None) -> LockTrace:
    """The votes go along with a target in sight, through frames in which none is taken."""
    votes = []
    if last:
        ballot, pose = last.ballot, last.window.pose
        if target:
            pose = pose.at(target.x, target.y).moved(-ballot.across, -ballot.down)
        say = ballot.say / max(ballot.say.max(), 1e-9)
        for (across, down, _), weight in zip(ballot.votes[say > 0], say[say > 0].tolist(), strict=True):
            votes.append((*pose.moved(across, down)[:2], weight))
    return LockTrace([(pose.x, pose.y) for pose in path], votes)
