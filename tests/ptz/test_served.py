"""`saccade serve --ptz`, as a user runs it."""

import signal

import pytest

from saccade_server.ptz import STOP
from saccade_server.ptz.demo.camera import ROAD
from tests.ptz.onvif_camera import OnvifCamera
from tests.ptz.support import filming
from tests.ptz.visca_camera import ViscaCamera
from tests.serving import eventually, next_event, serving
from tests.support import assert_refused, saccade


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


def test_mistakes_by_hand_get_a_plain_sentence(server):
    def refusal(method, path, **body):
        answer = server.http.request(method, f"/api/ptz/{path}?source=demo", json=body or None)
        return answer.status_code, answer.json()["detail"]

    assert refusal("POST", "move", pan=2) == (422, "pan must be a speed from -1 to 1; got 2.0")
    assert refusal("POST", "goto", name="<b>") == (404, "there is no preset '<b>'; choose from home")
    assert refusal("DELETE", "presets/home")[0] == refusal("PUT", "presets/%20")[0] == 422
    assert "outside the 640x360 picture" in refusal("POST", "aim", x=700, y=0)[1]


def test_a_head_is_refused_under_the_paper_profile():
    assert_refused(saccade("serve", "--ptz", "demo", "--profile", "paper", "--port", 0), "default profile")


def test_with_data_a_killed_server_comes_back_with_its_calibration_presets_limits_and_switch(tmp_path):
    def status():
        return http.get("/api/ptz").json()

    with (
        filming() as (camera, now, video),
        ViscaCamera("visca+tcp", on_move=lambda speeds: camera.motors.command(now(), speeds)) as head,
    ):
        flags = f"yard={video}", "--ptz", head.address, "--data", tmp_path
        with serving(*flags) as first:
            http = first.http
            eventually(lambda: status()["state"] == "watching", 120)
            http.patch("/api/ptz", json={"enabled": False})
            http.patch("/api/config", json={"ptz_travel": [2, 2, 1, 1]})
            assert http.post("/api/ptz/aim", json={"x": 280, "y": 90}).json()["by_hand"]
            before = http.put("/api/ptz/presets/gate%2F1").json()
            gate = camera.motors.pose[0]
            first.stop(signal.SIGKILL)
        assert gate == pytest.approx(0.36, abs=0.05)
        with serving(*flags) as second:
            http = second.http
            eventually(lambda: http.post("/api/ptz/goto", json={"name": "home"}).is_success)
            after = status()
            assert (after["enabled"], after["presets"]) == (False, ["home", "gate/1"])
            assert after["calibration"]["delay_s"] == before["calibration"]["delay_s"]
            assert http.get("/api/config").json()["ptz_travel"] == [2, 2, 1, 1]
            eventually(lambda: not status()["by_hand"])
            assert camera.motors.pose[0] == pytest.approx(0, abs=0.05)
