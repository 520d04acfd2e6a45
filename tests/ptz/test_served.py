"""`saccade serve --ptz`, as a user runs it."""

import signal

import pytest

from saccade_server.ptz import STOP
from saccade_server.ptz.demo.camera import ROAD
from tests.ptz.onvif_camera import OnvifCamera
from tests.ptz.support import filming
from tests.ptz.visca_camera import ViscaCamera
from tests.serving import eventually, next_event, serving


def test_an_onvif_camera_is_calibrated_follows_and_is_stopped_at_the_exit():
    with (
        filming() as (camera, now, video),
        OnvifCamera(on_move=lambda speeds: camera.motors.command(now(), speeds)) as head,
        serving(f"yard={video}", "--ptz", head.address) as server,
    ):
        eventually(lambda: server.http.get("/api/ptz").json()["state"] == "watching", 120)
        found = server.http.get("/api/ptz").json()["calibration"]
        assert not found["pan"]["reversed"] and 0.15 < found["delay_s"] < 1

        began = now()
        camera.course = lambda t: ((t - began) / 6, ROAD)
        eventually(lambda: camera.motors.pose[0] > 0.4 and head.speeds.pan)
        shown = [server.http.get(path).text for path in ("/api/ptz", "/api/state", "/healthz", "/metrics")]
        assert server.stop(signal.SIGTERM) == 0 and head.speeds == STOP
        assert not any("s3cr" in text for text in [*shown, server.output()])


@pytest.fixture(scope="module")
def mute_head():
    with ViscaCamera("visca+udp", mute=True) as head:
        yield head


@pytest.fixture(scope="module")
def server(mute_head):
    """The demo's head, a source whose head is dead, and a source with none."""
    heads = "--ptz", "demo", "--ptz", f"yard={mute_head.address}"
    with filming((160, 90), 5) as (_, _, video), serving(f"yard={video}", "browser", *heads) as running:
        yield running


def test_a_dead_head_shows_in_the_health_while_the_gaze_goes_on(server, mute_head):
    def problem():
        return server.http.get("/healthz").json().get("problems", {}).get("yard head")

    assert "does not answer" in eventually(problem)
    with server.connect() as socket:
        assert next_event(socket, "gaze", source="yard")
    mute_head.mute = False
    eventually(lambda: not problem())


def test_the_demo_and_the_routes(server):
    http, route = server.http, "/api/ptz?source=demo"
    assert "--ptz" in http.get("/api/ptz?source=browser").json()["detail"]
    eventually(lambda: abs(http.get(route).json()["position"]["pan"]) > 0.01)
    assert http.patch(route, json={"enabled": False}).json()["state"] == "off"
    for body in ({"enabled": "no"}, {"enabled": True, "address": "demo"}, {}):
        assert http.patch(route, json=body).status_code == 422
    assert http.patch(route, json={"enabled": True}).json()["enabled"]
    assert http.post("/api/ptz/calibrate?source=demo").json()["state"] == "calibrating"
