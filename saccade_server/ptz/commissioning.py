"""Scripts that get a head ready: marking home, finding the pose after a restart, and calibrating."""

import itertools
import math
from collections.abc import Callable

from saccade_server.ptz.calibration import MAX_DELAYS_S, Calibration, MisfitError, Script, UnmovedError
from saccade_server.ptz.head import STOP
from saccade_server.ptz.mount import SETTLE_S, Mount
from saccade_server.ptz.response import Response

MAX_ATTEMPTS = 8  # at calibration in a row, counting those that were interrupted
LOCATE_S = 1.5  # for which a restarted head looks for a landmark, as first frames are often broken, or dark
UNMOVED = (
    "the head does not move the picture: check that it carries this camera, and that the scene has detail"
)
FEATURELESS = "the picture has too little detail to calibrate by; waiting for more"
MISFIT = (
    "the picture does not keep time with the head: check the video, and that nothing else steers the camera"
)


def mark_home(mount: Mount, say: Callable[[str], None]) -> Script[None]:
    """Wait for a view that can be recognised again, and make it home."""
    while any(mount.speeds) or not mount.is_settled:
        yield STOP
    for tries in itertools.count():
        landmark = mount.landmark_here()
        until_t = mount.t + min(SETTLE_S * 2**tries, 5)
        while mount.t < until_t:
            yield STOP
        if mount.locate(landmark):
            home = mount.presets.home
            home.pose = landmark.pose
            home.landmark = landmark
            say("")
            return
        say(FEATURELESS if tries > 1 else "")


def find_pose(mount: Mount) -> Script[bool]:
    """Look for any landmark, the nearest first. One a frame, as each takes some milliseconds."""
    pose = mount.odometry.pose
    landmarks = sorted(mount.presets.landmarks(), key=lambda landmark: math.dist(landmark.pose, pose))
    until_t = mount.t + LOCATE_S
    for count, landmark in enumerate(itertools.cycle(landmarks)):
        if mount.locate(landmark):
            return True
        if count >= len(landmarks) and mount.t > until_t:
            break
        yield STOP
    return False


class Calibrator:
    def __init__(self, mount: Mount) -> None:
        self._mount = mount
        self.attempts = 0

    def run(self, motors: list[int], call_s: float) -> Script[str | None]:
        """Measure these motors, and keep what is known of the others. Gives the problem, if it fails.

        Each attempt whose moves fit no single delay is repeated, allowing for later video.
        """
        mount = self._mount
        known = mount.response
        problem = MISFIT
        for patience_s in MAX_DELAYS_S:
            if self.attempts >= MAX_ATTEMPTS:
                break
            self.attempts += 1
            top_speed = mount.glance.config.ptz_speed
            calibration = Calibration(
                mount.odometry, mount.steps, motors, top_speed, patience_s, call_s, mount.limits
            )
            try:
                found = yield from _unwatched(mount, calibration.run())
            except MisfitError:
                continue
            except UnmovedError:
                problem = UNMOVED
                break
            if known:
                found = Response(
                    [old or new for old, new in zip(known.axes, found.axes, strict=True)], known.delay_s
                )
            mount.noise_floor = calibration.noise_floor
            mount.use_response(found)
            break
        if mount.response is None:
            return problem
        mount.measured_motors += motors  # a further motor that does not move is no reason to give up
        self.attempts = 0
        return None


def _unwatched(mount: Mount, script: Script[Response]) -> Script[Response]:
    """The monitor would take the pulses of a motor that it does not know for someone else's moves."""
    while True:
        mount.suspend_monitor()
        try:
            speeds = next(script)
        except StopIteration as end:
            return end.value
        yield speeds
