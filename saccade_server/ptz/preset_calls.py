"""Keeps a camera's own positions in step with the pilot's presets, by calls on the driver's thread."""

from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

from saccade_server.errors import UnavailableError
from saccade_server.ptz.driver import Driver
from saccade_server.ptz.head import PresetHead
from saccade_server.ptz.pilot import Pilot
from saccade_server.ptz.presets import Preset


class PendingSave(NamedTuple):
    name: str
    replaced: Preset | None
    done: Future[None]


class PresetCalls:
    """Use it only while holding the pilot's lock."""

    def __init__(self, pilot: Pilot, driver: Driver) -> None:
        self._pilot = pilot
        self._driver = driver
        self._saves: list[PendingSave] = []

    def save(self, name: str) -> Future[None]:
        presets = self._pilot.mount.presets
        replaced = presets.own.get(presets.name_to_store(name))
        save = PendingSave(self._pilot.store(name), replaced, Future())
        save.done.set_running_or_notify_cancel()  # so that a waiter who leaves cannot cancel it
        self._saves.append(save)
        self.step()
        return save.done

    def drop(self, preset: Preset | None) -> None:
        """Free what a preset takes up in the camera."""
        if preset and (position := preset.position):
            self._driver.ask(lambda head: head.drop_position(position), is_urgent=False)
            preset.position = None

    def step(self) -> None:
        """Make the calls that the pilot has asked for since the last step."""
        mount = self._pilot.mount
        while mount.just_marked:
            self._driver.ask(partial(_save_position, *mount.just_marked.pop()))
        for save in [save for save in self._saves if save.name not in self._pilot.recorder.pending]:
            if mount.presets.own.get(save.name) is save.replaced:
                save.done.set_exception(UnavailableError("the head was moved before it had come to rest"))
            elif self._driver.is_busy:
                continue
            else:
                self.drop(save.replaced)
                save.done.set_result(None)
            self._saves.remove(save)
        if position := mount.recall:
            mount.recall = None
            self._driver.go_to(position)


def _save_position(preset: Preset, may_store: bool, head: PresetHead) -> None:
    preset.position = head.save_position(may_store)
