"""What a person asks of a head: the commands, their checks, and the storing of presets."""

import math
from dataclasses import dataclass

from saccade_server.errors import InputError
from saccade_server.ptz.head import Speeds
from saccade_server.ptz.landmark import Landmark
from saccade_server.ptz.mount import Mount
from saccade_server.ptz.presets import Preset
from saccade_server.tracking.scene import CameraPose

MOVE_S = 0.5  # for which a move lasts unless it is repeated, so that it ends when its sender is cut off
WIDER = 0.3  # as a logarithm: a view that is this much wider helps to find a narrow one


@dataclass(frozen=True)
class Turn:
    shares: Speeds
    until_t: float


@dataclass(frozen=True)
class Centre:
    pose: CameraPose

    @classmethod
    def on(cls, mount: Mount, x: float, y: float) -> "Centre":
        scene = mount.glance.scene
        are_numbers = isinstance(x, int | float) and isinstance(y, int | float)
        if not (are_numbers and 0 <= x <= scene.width and 0 <= y <= scene.height):
            raise InputError(f"({x!r:.20}, {y!r:.20}) is outside the {scene.width}x{scene.height} picture")
        return cls(CameraPose(*mount.odometry.pose_at(scene, x, y), mount.odometry.pose.zoom))


@dataclass(frozen=True)
class GoTo:
    name: str


HandCommand = Turn | Centre | GoTo


class PresetRecorder:
    """A preset is stored only when the picture has come to rest. Until then, one of its name is unchanged."""

    def __init__(self, mount: Mount) -> None:
        self.pending: list[str] = []
        self._mount = mount
        self._wider: Landmark | None = None  # the view from which a hand last zoomed in

    def note_zoom_in(self) -> None:
        if not self._mount.speeds.zoom and not self._has_wider(by=0.0):
            self._wider = self._mount.landmark_here()

    def store_pending(self) -> None:
        mount = self._mount
        for name in self.pending:
            wider = self._wider if self._has_wider(by=WIDER) else None
            preset = mount.presets.own[name] = Preset(mount.odometry.pose, mount.landmark_here(), wider)
            mount.just_marked.append((preset, True))
        self.pending = []

    def _has_wider(self, by: float) -> bool:
        """Whether that view holds the middle of the present one, and is this much wider."""
        pose = self._mount.odometry.pose
        if not self._wider or self._wider.pose.zoom > pose.zoom - by:
            return False
        return math.dist(self._wider.pose[:2], pose[:2]) * self._wider.pose.scale < 0.4
