import json

import pytest

from saccade_server.ptz import Speeds
from saccade_server.ptz.head import RefusalError
from tests.ptz.onvif_preset_camera import DEGREES, GENERIC, ZOOM_SPACE, PresetCamera, pan_tilt_space
from tests.ptz.support import opened

GATE = {"1": ("Gate", [0.5, 0.5, 0.5])}
ABSOLUTE = {
    "the generic space": {},
    "degrees, of two spaces": {
        "absolute_spaces": pan_tilt_space(GENERIC) + pan_tilt_space(DEGREES) + ZOOM_SPACE,
        "reported_space": DEGREES,
    },
    "no zoom": {"absolute_spaces": pan_tilt_space(GENERIC), "has_zoom": False},
    "Media2 alone": {"media": ["media2"]},
}
NOT_ABSOLUTE = {
    "no space": {"absolute_spaces": ""},
    "no status": {"lacks": ["GetStatus"]},
    "the move refused": {"lacks": ["AbsoluteMove"]},
    "zero": {"misreports": lambda _: [0, 0, 0]},
    "a constant": {"misreports": lambda _: [0.1, 0.2, 0.3]},
    "a constant zoom": {"misreports": lambda pose: [*pose[:2], 0]},
    "not a number": {"misreports": lambda _: [float("nan")] * 3},
    "degrees, in the generic space": {"reported_space": DEGREES},
}


def turn(head):
    head.move(Speeds(0.5, 0.25, 0.5))
    head.stop()


def saved_after_a_move(head):
    head.user_presets()
    turn(head)
    return json.loads(json.dumps(head.save_position()))


@pytest.mark.parametrize("name", [*ABSOLUTE, *NOT_ABSOLUTE])
def test_it_returns_to_a_saved_position_after_a_restart(name):
    with PresetCamera(presets=GATE, **(ABSOLUTE | NOT_ABSOLUTE)[name]) as camera:
        with opened(camera.address) as head:
            position = saved_after_a_move(head)
            pose = list(camera.pose)
            camera.arrive()
            assert camera.pose == pytest.approx(pose)
            turn(head)
        assert len(camera.presets) == (1 if name in ABSOLUTE else 2)
        with opened(camera.address) as head:
            assert list(head.user_presets()) == ["Gate"]
            head.go_to(position)
            camera.arrive()
            assert camera.pose == pytest.approx(pose)
            head.drop_position(position)
        assert camera.presets == GATE


def test_a_zoom_that_is_back_at_its_widest_is_not_taken_for_a_constant():
    with PresetCamera() as camera, opened(camera.address) as head:
        head.user_presets()
        head.move(Speeds(0.5, 0, 0.5))
        head.move(Speeds(0, 0, -0.5))
        head.stop()
        assert "absolute" in head.save_position()


def test_a_position_that_has_not_been_seen_to_change_is_not_trusted():
    with PresetCamera() as camera, opened(camera.address) as head:
        first, second = head.save_position(), head.save_position()
        assert first["name"] != second["name"] and not camera.requests("AbsoluteMove")


@pytest.mark.parametrize("quirks", [{}, {"obeys_stop": False}, {"has_zoom": False}], ids=str)
@pytest.mark.parametrize("interrupt", [lambda head: head.stop(), lambda head: head.move(Speeds(0.5))])
def test_a_stop_or_a_move_ends_the_trip_on_every_axis(quirks, interrupt):
    with PresetCamera(presets=GATE, **quirks) as camera, opened(camera.address) as head:
        head.go_to(head.user_presets()["Gate"])
        assert len(camera.going) == 3
        interrupt(head)
        assert list(camera.going) == ([] if camera.has_zoom else [2])


@pytest.mark.parametrize(
    "quirks",
    [
        {"capacity": 1},
        {"capacity": 1, "states_capacity": False},
        {"lacks": ["GetPresets"]},
        {"lacks": ["SetPreset"]},
        {"keeps_names": False},
    ],
    ids=str,
)
def test_a_camera_that_cannot_store_a_position_keeps_its_presets(quirks):
    with PresetCamera(absolute_spaces="", presets=GATE, **quirks) as camera, opened(camera.address) as head:
        assert head.save_position() is None
        assert camera.presets == GATE


def test_a_camera_that_reuses_a_slot_is_not_asked_again():
    with PresetCamera(presets=GATE, reuses_slot="1") as camera, opened(camera.address) as head:
        assert head.save_position() is None and head.save_position() is None
        assert len(camera.requests("SetPreset")) == 1 and not camera.requests("RemovePreset")


def test_a_users_preset_is_never_dropped_even_in_a_slot_that_was_ours():
    with PresetCamera(presets=GATE) as camera, opened(camera.address) as head:
        ours = head.save_position()
        camera.presets[ours["preset"]] = "Shed", [0, 0, 0]
        for position in (ours, *head.user_presets().values(), {"preset": "1", "name": "Gate"}):
            head.drop_position(position)
        assert [name for name, _ in camera.presets.values()] == ["Gate", "Shed"]
        with pytest.raises(RefusalError, match="no longer has"):
            head.go_to(ours)


def test_factory_slots_and_special_functions_are_not_listed():
    presets = {str(slot): (f"Preset {slot}", [0, 0, 0]) for slot in range(1, 301)}
    special = ["Auto-flip", "Back to origin", "Call patrol 1", "Day mode", "Remote reboot", "Start auto scan"]
    presets |= {str(slot): (name, None) for slot, name in enumerate(special, 33)}
    presets |= {
        "2": ("Preset 2", [0.5, 0, 0]),
        "3": ("<b> & 门", None),
        "4": ("Gate", None),
        "5": ("Gate", None),
    }
    with PresetCamera(presets=presets) as camera, opened(camera.address) as head:
        assert list(head.user_presets()) == ["Preset 2", "<b> & 门", "Gate", "Gate (5)"]
        camera.presets = {"1": ("Preset 1", None), "2": ("", None)}
        assert head.user_presets() == {"Preset 1": {"preset": "1"}, "2": {"preset": "2"}}


@pytest.mark.parametrize("quirk", ["lacks", "ignores"])
def test_a_camera_without_positions_is_asked_only_once(quirk, monkeypatch):
    for module in ("onvif", "onvif_position", "onvif_presets"):
        monkeypatch.setattr(f"saccade_server.ptz.heads.{module}.QUERY_TIMEOUT_S", 0.05)
    operations = ["GetStatus", "GetPresets", "GetNodes"]
    with PresetCamera(**{quirk: operations}) as camera, opened(camera.address) as head:
        for _ in range(3):
            assert head.user_presets() == {} and head.save_position() is None
            turn(head)
            head.close()
            head.open()
        assert all(len(camera.requests(operation)) <= 1 for operation in operations)


def test_one_failed_listing_does_not_lose_the_presets():
    with PresetCamera(presets=GATE) as camera, opened(camera.address) as head:
        listed = head.user_presets()
        camera.lacks = ["GetPresets"]
        assert head.user_presets() == listed != {}
        camera.lacks = ()
        camera.presets.clear()
        assert head.user_presets() == {}


@pytest.mark.parametrize(
    "position", [{}, {"pan_tilt": "00000000"}, {"preset": 1}, {"absolute": {"PanTilt": {"x": "nan", "y": 0}}}]
)
def test_a_position_of_another_kind_is_refused(position):
    with PresetCamera() as camera, opened(camera.address) as head, pytest.raises(RefusalError, match="again"):
        head.go_to(position)
