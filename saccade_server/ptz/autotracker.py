"""Runs the pan-tilt controller (`Pilot`) in real time, and passes its speeds to the head's `Driver`."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Self

from saccade_server.errors import InputError, UnavailableError
from saccade_server.numeric import clamp
from saccade_server.ptz.arrows import checked_shares
from saccade_server.ptz.driver import Driver
from saccade_server.ptz.hand import MOVE_S, Turn
from saccade_server.ptz.head import Head, Position, PresetHead
from saccade_server.ptz.memory import HeadMemory, memory_of, restore
from saccade_server.ptz.pilot import Pilot
from saccade_server.ptz.presets import Preset
from saccade_server.ptz.status import HeadStatus, PanTiltZoom, State, describe, relative
from saccade_server.tracking.scene import CameraPose

if TYPE_CHECKING:
    from saccade_server.eye import Glance

WATCHDOG_FRAMES = 2.5  # the head is stopped after this many frame intervals without a frame
WATCHDOG_LIMITS_S = (0.5, 1.5)
EXIT_TIMEOUT_S = 5.0
STALE_S = 3.0  # this long after the last frame, a command by hand is refused or dropped
POSE_INTERVAL_S = 10.0  # the pose that is kept for a restart changes no more often,
POSE_CHANGE = 0.05  # and by no less

log = logging.getLogger(__name__)


class PendingSave(NamedTuple):
    name: str
    replaced: Preset | None
    done: Future[None]


class Autotracker:
    """Turns a head to follow what an `Eye` sees. In a `with` block, pass each `Eye.step` result to `see`.

    The head is called on a thread of its own. No method waits for the head, and any thread may call them.
    """

    def __init__(self, head: Head, source: str = "eye") -> None:
        if not isinstance(head, Head):
            raise InputError(f"an Autotracker needs a Head, not {type(head).__name__}; see make_head")
        self.head = head
        self.source = source
        self.enabled = True  # whether it follows; a hand is obeyed either way
        self.on_change: Callable[[], None] | None = None  # called when the state, switch or presets change
        self.on_memory_change: Callable[[], None] | None = None  # called when `memory()` does
        self._pilot = Pilot(head.steps)
        self._driver = Driver(head, self._announce)
        self.thread = self._driver.thread
        self._mutex = threading.RLock()  # guards the pilot
        self._was_steering = False
        self._last_frame_at = 0.0
        self._saves: list[PendingSave] = []
        self._last_memory: HeadMemory | None = None
        self._has_connected = False
        self._move_ends_at = math.inf
        self._rest_pose = CameraPose()
        self._rested_at = -math.inf
        self._announced = self._news()
        self._remembered = self._memory_key()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.thread.join(EXIT_TIMEOUT_S)

    def start(self) -> None:
        self.thread.start()

    def stop(self) -> None:
        """Ask `thread` to stop the head, close it and end."""
        self._driver.close()

    def see(self, glance: "Glance") -> None:
        """Run the controller on one frame, and feed the driver's watchdog."""
        with self._mutex:
            pilot = self._pilot
            steering = self._driver.connected
            self._catch_up()
            if self._was_steering and not steering:
                pilot.cancel()
                pilot.interrupt()
            self._has_connected |= steering
            self._was_steering = steering
            self._last_frame_at = time.monotonic()
            pilot.call_s = self._driver.call_s
            pilot.is_head_busy = self._driver.is_busy
            try:
                speeds = self._pilot.step(glance, steer=steering)
            except Exception as error:  # a fault in the controller must not stop the caller's frame loop
                log.error("%s: a fault in the pan-tilt loop", self.source, exc_info=error)
                self._driver.halt()
                self._pilot.give_up(f"the loop failed: {error!r}")
            else:
                self._driver.feed(self._watchdog_s, speeds)
                self._serve_pilot()
        self._announce()

    def halt(self) -> None:
        """Stop the head until the next glance, as when the video has broken off."""
        self._driver.halt()

    def enable(self, on: bool) -> None:
        """Switching off stops the head. Switching on resumes at once, and recalibrates a head that failed."""
        with self._mutex:
            if not on:
                self._driver.halt()
            self.enabled = on
            self._pilot.enable(on)
        self._announce()

    def calibrate(self, keep_home: bool = False) -> None:
        """Measure the head again, with the present view as home unless `keep_home`."""
        with self._mutex:
            self._driver.halt()
            if not keep_home:
                self._drop(self._pilot.mount.presets.home)
            self._pilot.recalibrate(keep_home)
        self._announce()

    def move(self, pan: float = 0, tilt: float = 0, zoom: float = 0) -> None:
        """Turn right, up and in at these speeds, -1 to 1, for half a second unless it is called again."""
        now = time.monotonic()
        with self._mutex:
            self._catch_up()
            # Without frames the limits could not be kept, so only they feed the watchdog.
            obstacle = self._obstacle(self._watchdog_s)
            if not any(checked_shares(pan, tilt, zoom)) and obstacle:  # a stop is never refused
                self._driver.halt()
                self._pilot.cancel()
                return
            if obstacle:
                raise UnavailableError(obstacle)
            frame_age_s = now - self._last_frame_at
            speeds = self._pilot.move(pan, tilt, zoom, after_s=max(frame_age_s, 0))
            self._move_ends_at = now + MOVE_S
            self._driver.set_deadline(self._move_ends_at)
            self._driver.feed(self._watchdog_s - frame_age_s, speeds)
        self._announce()

    def aim(self, x: float, y: float) -> None:
        """Bring this pixel of the picture to the middle."""
        with self._by_hand():
            self._pilot.aim(x, y)

    def go_to(self, name: str) -> None:
        """Set off for a preset. `home` is one."""
        with self._by_hand(lambda: self._pilot.mount.presets.known_name(name)):
            self._pilot.go_to(name)

    def save_preset(self, name: str) -> Future[None]:
        """Store the view at which the head comes to rest. The future fails if it is sent elsewhere first."""
        presets = self._pilot.mount.presets
        with self._by_hand(lambda: presets.name_to_store(name)):
            replaced = presets.own.get(presets.name_to_store(name))
            save = PendingSave(self._pilot.store(name), replaced, Future())
            save.done.set_running_or_notify_cancel()  # so that a waiter who leaves cannot cancel it
            self._saves.append(save)
            self._serve_pilot()
        return save.done

    def delete_preset(self, name: str) -> None:
        with self._mutex:
            self._drop(self._pilot.forget(name))
        self._announce()

    @property
    def presets(self) -> list[str]:
        """Their names, with home first."""
        with self._mutex:
            return self._pilot.mount.presets.names

    @property
    def preset(self) -> str | None:
        """The one that the head is at, or is heading for."""
        return self._pilot.preset

    def memory(self) -> HeadMemory:
        """The calibration, home, presets and switch, for `restore` in a later run."""
        with self._mutex:
            last = self._last_memory
            memory = memory_of(self._pilot.mount, self.head.address, self.enabled, self._rest_pose)
            if last and last.address != memory.address and not self._has_connected:
                return last  # the new address may be mistyped
            if last and last.address == memory.address and not memory.calibration:
                memory = memory.model_copy(
                    update={"calibration": last.calibration}
                )  # until a new one succeeds
            self._last_memory = memory
            return memory

    def restore(self, memory: HeadMemory) -> None:
        """Call it before `start`."""
        with self._mutex:
            restore(self._pilot.mount, memory, self.head.address)
            self._rest_pose = self._pilot.odometry.pose
            self._last_memory = memory
            self._pilot.is_located = False
            self.enabled = self._pilot.enabled = memory.enabled

    def release_presets(self) -> None:
        """Free what the presets take up in the camera. Call it before `stop`, unless the memory is kept."""
        with self._mutex:
            for preset in self._pilot.mount.presets.own.values():
                self._drop(preset)

    @property
    def state(self) -> State:
        if not self.enabled:
            return "off"
        if not self._driver.connected:
            return "connecting"
        return self._pilot.state

    def problem(self) -> str | None:
        """Why the head cannot follow, for health checks. None if it can, or is switched off."""
        if not self.enabled:
            return None
        stuck = self.state in ("failed", "calibrating")
        return self._driver.problem() or (self._pilot.message if stuck else "") or None

    def status(self) -> HeadStatus:
        pilot = self._pilot
        with self._mutex:
            state = self.state
            presets = pilot.mount.presets
            wait_s = pilot.resumes_in_s
            return HeadStatus(
                source=self.source,
                address=self.head.address,
                enabled=self.enabled,
                state=state,
                message=self._driver.problem() or (pilot.message if state == pilot.state else ""),
                following=pilot.following if state == "following" else None,
                position=relative(pilot.odometry.pose, presets.home.pose),
                command=PanTiltZoom(**self._driver.speeds._asdict()),
                calibration=describe(pilot.response, pilot.odometry) if pilot.response else None,
                by_hand=pilot.command is not None,
                resumes_in_s=round(wait_s, 1) if state == "yielding" and wait_s is not None else None,
                presets=presets.names,
                camera_presets=[name for name in presets.in_camera if name not in presets.own],
                preset=pilot.preset,
                zone_view=relative(pilot.odometry.pose, CameraPose()),
            )

    @property
    def _watchdog_s(self) -> float:
        return clamp(WATCHDOG_FRAMES * self._pilot.odometry.interval_s, *WATCHDOG_LIMITS_S)

    def _obstacle(self, max_frame_age_s: float) -> str | None:
        """Why a hand cannot be obeyed just now."""
        if not self._driver.connected:
            return self._driver.problem() or f"{self.head.address} is not connected yet; try again"
        if time.monotonic() - self._last_frame_at > max_frame_age_s:
            return f"{self.source} has no picture now, and the head is not moved unseen"
        return None

    @contextmanager
    def _by_hand(self, check: Callable[[], object] = lambda: None) -> Iterator[None]:
        """`check` raises for a mistake in the command, which is better news than that the head is away."""
        with self._mutex:
            self._catch_up()
            check()
            if obstacle := self._obstacle(STALE_S):
                raise UnavailableError(obstacle)
            yield
        self._announce()

    def _catch_up(self) -> None:
        """Tell the pilot what has happened between frames. It predicts from the commands that it gave."""
        pilot = self._pilot
        pilot.mount.presets.in_camera = self._driver.user_presets
        if pilot.command and time.monotonic() - self._last_frame_at > STALE_S:
            pilot.cancel()
        if pilot.enabled != self.enabled:  # a released program may assign the attribute
            pilot.enable(self.enabled)
        if not (isinstance(pilot.command, Turn) and time.monotonic() < self._move_ends_at):
            pilot.end_move()
            if self._move_ends_at < math.inf:
                self._move_ends_at = math.inf
                self._driver.set_deadline(math.inf)
        if (halted_at := self._driver.take_halt()) is not None:
            pilot.interrupt(max(halted_at - self._last_frame_at, 0.0))

    def _serve_pilot(self) -> None:
        """Make the calls about presets that the pilot needs, and note where the head rests."""
        pilot = self._pilot
        while pilot.mount.just_marked:
            self._driver.ask(partial(self._save_position, *pilot.mount.just_marked.pop()))
        for save in [save for save in self._saves if save.name not in pilot.recorder.pending]:
            if pilot.mount.presets.own.get(save.name) is save.replaced:
                save.done.set_exception(UnavailableError("the head was moved before it had come to rest"))
            elif self._driver.is_busy:
                continue
            else:
                self._drop(save.replaced)
                save.done.set_result(None)
            self._saves.remove(save)
        if position := pilot.mount.recall:
            pilot.mount.recall = None
            self._driver.go_to(position)
        now = time.monotonic()
        has_moved = math.dist(pilot.odometry.pose, self._rest_pose) > POSE_CHANGE
        if (
            has_moved
            and pilot.is_located
            and pilot.mount.is_settled
            and now - self._rested_at > POSE_INTERVAL_S
        ):
            self._rest_pose = pilot.odometry.pose
            self._rested_at = now

    def _save_position(self, preset: Preset, may_store: bool, head: PresetHead) -> None:
        preset.position = head.save_position(may_store)
        self._announce()

    def _drop(self, preset: Preset | None) -> None:
        if preset and preset.position:
            self._driver.ask(partial(_drop_position, preset.position), is_urgent=False)
            preset.position = None

    def _news(self) -> tuple[object, ...]:
        return self.state, self.enabled, self._pilot.mount.presets.names, self._pilot.preset

    def _memory_key(self) -> tuple[object, ...]:
        """This changes whenever `memory()` does, and is quick to compare."""
        mount = self._pilot.mount
        presets = [
            (name, each.pose, each.landmark, each.position) for name, each in mount.presets.own.items()
        ]
        return self.enabled, self._rest_pose, mount.response, len(mount.measured_motors), presets

    def _announce(self) -> None:
        with self._mutex:
            before, self._announced = self._announced, self._news()
            has_news = before != self._announced
            kept, self._remembered = self._remembered, self._memory_key()
            has_learnt = kept != self._remembered
            if self.state == "failed" and before[0] != "failed":
                log.warning("%s: %s", self.source, self._pilot.message)
        if has_learnt and self.on_memory_change:
            self.on_memory_change()
        if has_news and self.on_change:
            self.on_change()


def _drop_position(position: Position, head: PresetHead) -> None:
    head.drop_position(position)
