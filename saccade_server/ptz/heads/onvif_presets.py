"""The presets stored in an ONVIF camera: the user's, which are only read, and ours, which bear a mark."""

import re
import secrets
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from saccade_server.ptz.head import HeadError, Position, RefusalError
from saccade_server.ptz.heads.capabilities import Capability
from saccade_server.ptz.heads.loose_xml import Element
from saccade_server.ptz.heads.onvif_position import QUERY_TIMEOUT_S, PtzCall

OUR_PREFIX = "saccade-"
MAX_NAME_CHARS = 64
MIN_FACTORY_SLOTS = 16  # this many presets with a number for a name are taken to be empty slots

_NUMBERED = re.compile(r"(?:(?:preset|position|pos|p|预置点|预置位)?[ _-]*\d+)?", re.IGNORECASE)
# Going to one of these starts a function of the camera, such as a patrol or a reboot.
_SPECIAL = re.compile(
    r"auto.?flip|back to origin|remote reboot|(?:call|one-touch) (?:patrol|pattern|park|osd menu).*"
    r"|(?:day|night|day/night auto|auto) mode.*|(?:start|stop) (?:an? )?(?:\w+ )?scan|set manual limits"
    r"|save manual limits|(?:en|dis)able (?:limit|wiper).*",
    re.IGNORECASE,
)


class ListedPreset(NamedTuple):
    name: str
    place: tuple[str, ...]  # its coordinates as listed, if they are


class CameraPresets:
    """A position is `{"preset": TOKEN}`. One of ours also has its `"name"`, as cameras reuse tokens."""

    def __init__(self, call: PtzCall) -> None:
        self._call = call
        self._listing = Capability()
        self._storing = Capability()
        self._known: dict[str, ListedPreset] | None = None  # by token, as last listed
        self._is_unsafe = False  # SetPreset has reused a slot, or has not kept our name

    def users(self) -> dict[str, Position]:
        self._list()
        known = self._known or {}
        places = Counter(preset.place for preset in known.values())
        numbered = {token for token, preset in known.items() if _NUMBERED.fullmatch(preset.name)}
        found: dict[str, Position] = {}
        for token, (name, place) in known.items():
            has_own_place = place and places[place] == 1
            is_empty = token in numbered and len(numbered) >= MIN_FACTORY_SLOTS and not has_own_place
            if not (is_empty or name.startswith(OUR_PREFIX) or _SPECIAL.fullmatch(name)):
                name = name or token
                found[f"{name} ({token})" if name in found else name] = {"preset": token}
        return found

    def save(self, capacity: float) -> Position | None:
        # A full camera is not asked, since it might make room by overwriting a preset.
        before = None if self._is_unsafe or self._storing.is_missing else self._list()
        if before is None or len(before) >= capacity:
            return None
        name = OUR_PREFIX + secrets.token_hex(3)
        token = self._storing.attempt(lambda: self._store(name))
        after = self._list()
        if after is None:
            return None
        # The list is surer than the answer, which may be late or lack the token.
        token = next((each for each, preset in after.items() if preset.name == name), token or "")
        if token in after and token not in before:
            if after[token].name.startswith(OUR_PREFIX):  # a camera may shorten the name
                return {"preset": token, "name": after[token].name}
            self._remove(token)
        self._is_unsafe = bool(token)
        return None

    def go_to(self, position: Position) -> bool:
        """False if the camera no longer has that preset."""
        token = position.get("preset")
        if not isinstance(token, str) or not (self._known is None or self._is_known(position)):
            return False
        self._call("GotoPreset", PresetToken=token)
        return True

    def drop(self, position: Position) -> None:
        is_ours = str(position.get("name")).startswith(OUR_PREFIX)
        if is_ours and self._list() is not None and self._is_known(position):
            self._remove(position["preset"])

    def _is_known(self, position: Position) -> bool:
        preset = (self._known or {}).get(str(position.get("preset")))
        return preset is not None and position.get("name", preset.name) == preset.name

    def _list(self) -> dict[str, ListedPreset] | None:
        answer = self._listing.attempt(self._get_presets)
        if answer is None:
            return None
        self._known = {each.get("token"): _preset(each) for each in answer.iterfind(".//{*}Preset[@token]")}
        return self._known

    def _get_presets(self) -> Element:
        answer = self._call("GetPresets", timeout_s=QUERY_TIMEOUT_S)
        if answer.find(".//{*}GetPresetsResponse") is None:
            raise HeadError("the answer is no list of presets")
        return answer

    def _store(self, name: str) -> str:
        """The new preset's token. With no token in the request, the camera must use a free slot."""
        try:
            answer = self._call("SetPreset", PresetName=name, timeout_s=QUERY_TIMEOUT_S)
        except RefusalError:  # it may be full or still moving, so it is worth asking again
            return ""
        return answer.findtext(".//{*}PresetToken", "").strip()

    def _remove(self, token: str) -> None:
        with suppress(HeadError):
            self._call("RemovePreset", PresetToken=token, timeout_s=QUERY_TIMEOUT_S)
            (self._known or {}).pop(token, None)


def _preset(listed: Element) -> ListedPreset:
    name = " ".join(listed.findtext("{*}Name", "").split())[:MAX_NAME_CHARS]
    axes = listed.iterfind("{*}PTZPosition/{*}*")
    return ListedPreset(name, tuple(axis.get(coordinate, "") for axis in axes for coordinate in "xy"))
