import html
import json
from concurrent.futures import ThreadPoolExecutor

import cv2
import jsonschema
import numpy as np
import pytest
from websockets.exceptions import InvalidStatus

from saccade_server import Config, Eye
from saccade_server.sources.demo import DemoSource
from tests.faces import room, scene_with
from tests.serving import eventually, next_event
from tests.sources.rigs import Recorder, jpeg_size, metric
from tests.support import backdrop


def lock_on_balloon(server, **more):
    balloon = eventually(lambda: clear_balloon(server))
    return server.http.post("/api/lock", json={"x": balloon.x, "y": balloon.y, **more})


def clear_balloon(server):
    balloon = DemoSource().things_at(server.http.get("/api/state").json()["gaze"]["t"]).get("balloon")
    return balloon if balloon and balloon.visible == 1 else None


def test_state_and_sources_describe_each_source(server):
    state = server.http.get("/api/state?source=clip").json()
    assert (state["source"], state["state"], state["width"], state["lock"]) == ("clip", "running", 160, None)
    assert (state["gaze"]["type"], state["fixation"]["type"]) == ("gaze", "fixation")
    assert server.http.get("/api/state").json()["source"] == "demo"
    assert [(s["name"], s["kind"]) for s in server.http.get("/api/sources").json()] == [
        ("demo", "demo"),
        ("clip", "video"),
    ]
    assert 1 < eventually(lambda: server.source("clip")["fps"]) < 40
    unknown = server.http.get("/api/state?source=nobody")
    assert unknown.status_code == 404 and "demo, clip" in unknown.json()["detail"]


def test_pictures_have_the_size_of_the_frame_and_of_the_fovea(server):
    assert jpeg_size(server.http.get("/api/frame.jpg?source=clip").content) == (160, 120)
    assert jpeg_size(server.http.get("/api/fovea.jpg").content) == (256, 256)
    with server.http.stream("GET", "/api/fovea.mjpeg") as response:
        assert response.headers["content-type"].startswith("multipart/x-mixed-replace")
        data, chunks = b"", response.iter_bytes()
        while data.count(b"--frame\r\n") < 3:
            data += next(chunks)
    for part in data.split(b"--frame\r\n")[1:3]:
        assert jpeg_size(part.partition(b"\r\n\r\n")[2]) == (256, 256)
    eventually(lambda: metric(server, "saccade_viewers", source="demo") == 0)


def test_look_moves_the_eye_even_from_a_bare_curl(server):
    with server.connect("/ws/fixations?source=clip&types=fixation") as socket:
        form = {"content-type": "application/x-www-form-urlencoded"}
        answer = server.http.post("/api/look?source=clip", content='{"x": 159, "y": 0}', headers=form)
        assert answer.status_code == 204
        assert next_event(socket, "fixation", cause="command", x=159, y=0)


def test_a_lock_is_taught_named_saved_and_released(server, tmp_path):
    assert server.http.get("/api/lock.npz").status_code == 409
    assert server.http.patch("/api/lock", json={"name": "nothing"}).status_code == 409
    name = 'bal"lon/é'
    with server.connect("/ws/fixations?source=demo&types=lock") as socket:
        assert lock_on_balloon(server, name="first").status_code == 204
        assert server.http.get("/api/state").json()["lock"]["target"] == "first"
        assert server.http.patch("/api/lock", json={"name": name}).status_code == 204
        assert server.http.get("/api/state").json()["lock"]["target"] == name
        next_event(socket, "lock", state="locked")
        saved = server.http.get("/api/lock.npz")
        assert saved.headers["content-disposition"] == "attachment; filename*=UTF-8''bal%22lon%2F%C3%A9.npz"
        assert server.http.delete("/api/lock").status_code == 204
        next_event(socket, "lock", state="released")
    assert server.http.get("/api/state").json()["lock"] is None
    (tmp_path / "target.npz").write_bytes(saved.content)
    eye = Eye()
    eye.load_target(tmp_path / "target.npz")
    assert [e.target for e in eye.step(DemoSource().frame_at(0), 0).events if e.type == "lock"] == [name]


def test_several_locks_are_added_named_saved_and_released_one_by_one(server):
    def held():
        return [lock["target"] for lock in server.http.get("/api/state").json()["locks"]]

    def add(x, **more):
        answer = server.http.post("/api/lock", json={"x": x, "y": 300, "width": 60, "add": True, **more})
        return answer.headers["saccade-target"]

    assert [add(100), add(300), add(500, name="é/1")] == ["target", "target-2", "%C3%A9%2F1"]
    assert held() == ["target", "target-2", "é/1"]
    states = ("searching", "locked", "lost")
    assert sum(metric(server, "saccade_locks", source="demo", state=state) for state in states) == 3
    assert "say which" in server.http.get("/api/lock.npz").json()["detail"]
    assert "target-2.npz" in server.http.get("/api/lock.npz?name=target-2").headers["content-disposition"]
    assert server.http.patch("/api/lock?name=target-2", json={"name": "two"}).status_code == 204
    assert server.http.delete("/api/lock?name=nobody").status_code == 422
    assert server.http.delete("/api/lock", params={"name": "é/1"}).status_code == 204
    assert held() == ["target", "two"]
    server.http.post("/api/lock", json={"x": 200, "y": 300, "width": 60, "name": "only"})
    assert held() == ["only"]


def test_a_late_lock_takes_what_was_in_the_frame_that_it_names(server):
    def show(left):
        image = backdrop(320, 160).copy()
        image[60:100, left : left + 40] = thing
        frames = server.source("browser")["frames"]
        camera.send(cv2.imencode(".png", image)[1].tobytes())
        eventually(lambda: server.source("browser")["frames"] > frames)

    thing = np.random.default_rng(0).integers(0, 256, (5, 5, 3), np.uint8).repeat(8, 0).repeat(8, 1)
    server.http.post("/api/sources", json={"kind": "browser"})
    with server.connect("/ws/camera") as camera, ThreadPoolExecutor(1) as pool:
        show(20)
        seen = int(server.http.get("/api/frame.jpg?source=browser").headers["saccade-frame"])
        for left in range(22, 101, 2):
            show(left)
        wanted = {"x": 39.5, "y": 79.5, "width": 40, "frame": seen}
        unsent = server.http.post("/api/lock?source=browser", json=wanted | {"frame": seen + 1})
        assert unsent.status_code == 409 and "leave frame out" in unsent.json()["detail"]
        answer = pool.submit(server.http.post, "/api/lock?source=browser", json=wanted)
        eventually(lambda: show(100) or answer.done())
        assert answer.result().status_code == 204
        eventually(
            lambda: (
                show(100) or server.http.get("/api/state?source=browser").json()["lock"]["state"] == "locked"
            )
        )
        lock = server.http.get("/api/state?source=browser").json()["lock"]
    assert (lock["x"], lock["y"]) == pytest.approx((119.5, 79.5), abs=6)


def test_faces_are_counted_in_the_sources_and_the_metrics(server):
    def counted():
        camera.send(two_people)
        camera.recv(timeout=60)
        return server.source("browser")["subjects"] == {"face": 2}

    two_people = cv2.imencode(".jpg", scene_with(room(), (180, 150, 80), (450, 160, 70)))[1].tobytes()
    server.http.post("/api/sources", json={"kind": "browser"})
    with server.connect("/ws/camera") as camera:
        eventually(counted)
        counts = [metric(server, "saccade_subjects", source=s, label="face") for s in ("browser", "clip")]
    assert counts == [2, 0]


def test_the_crop_is_the_whole_picture_while_framing_is_off(server):
    assert jpeg_size(server.http.get("/api/crop.jpg").content) == (640, 480)
    with server.connect("/ws/crop?source=clip&width=80") as socket:
        assert jpeg_size(socket.recv(timeout=60)) == (80, 60)


def test_the_crop_has_its_aspect_on_every_route(server):
    server.http.patch("/api/config", json={"framing": "close", "aspect": "1:2"}).raise_for_status()
    eventually(lambda: "crop" in server.http.get("/api/state").json()["gaze"])
    assert jpeg_size(server.http.get("/api/crop.jpg").content) == (240, 480)
    with server.connect("/ws/crop?width=100") as socket:
        assert jpeg_size(socket.recv(timeout=60)) == (50, 100)
    with server.http.stream("GET", "/api/crop.mjpeg?width=200") as response:
        data, chunks = b"", response.iter_bytes()
        while data.count(b"--frame\r\n") < 2:
            data += next(chunks)
    assert jpeg_size(data.split(b"--frame\r\n")[1].partition(b"\r\n\r\n")[2]) == (100, 200)


def test_settings_change_live_for_one_source(server):
    changed = server.http.patch("/api/config?source=clip", json={"fovea_px": 64, "profile": "paper"}).json()
    assert changed == Config(profile="paper", fovea_px=64).model_dump(mode="json")
    eventually(lambda: jpeg_size(server.http.get("/api/fovea.jpg?source=clip").content) == (64, 64))
    assert server.http.get("/api/config").json()["fovea_px"] == 256
    jsonschema.validate(changed, server.http.get("/api/config.schema.json").json())


def test_the_demos_templates_can_be_switched_on_and_off(server):
    for demo, shown in ((True, "demo"), (False, None)):
        assert server.http.put("/api/templates", json={"demo": demo}).status_code == 204
        assert server.http.get("/api/state").json()["templates"] == shown


BAD_POINTS = [
    *(
        f'{{"x": {x}, "y": 1}}'
        for x in ("NaN", "-Infinity", "1e300", "9" * 5000, "700", '"1"', "true", "null")
    ),
    *("", "{", "[1, 2]", '{"x": 1}', '{"x": 1, "y": 1, "\\ud800": 1}', "[" * 50000, b"\xff\xfe\xfd"),
]
BAD_COMMANDS = [
    *(("POST", path, body) for path in ("/api/look", "/api/lock") for body in BAD_POINTS),
    ("POST", "/api/lock", '{"x": 9, "y": 9, "width": -4}'),
    ("POST", "/api/lock", '{"x": 9, "y": 9, "width": 1e30}'),
    ("POST", "/api/lock", '{"x": 9, "y": 9, "name": "two\\nlines"}'),
    ("PATCH", "/api/config", '{"fovea_px": 64, "refractory_s": NaN}'),
    ("PATCH", "/api/config", '{"fovea_px": 1000000}'),
    ("PATCH", "/api/config", '{"profile": {"a": []}}'),
    ("PATCH", "/api/config", '{"\\ud800": 1}'),
    ("PATCH", "/api/config", "[]"),
    ("POST", "/api/sources", '{"kind": "clip.avi"}'),
    ("POST", "/api/sources", '{"kind": "demo", "source": "clip.avi"}'),
    ("PUT", "/api/templates", '{"demo": "folder"}'),
    ("DELETE", "/api/sources", ""),
]


def test_bad_commands_get_one_line_and_change_nothing(server):
    def snapshot():
        names = [source["name"] for source in server.http.get("/api/sources").json()]
        return server.http.get("/api/config").json(), server.http.get("/api/state").json()["lock"], names

    before = snapshot()
    with Recorder(server, "/ws/fixations?source=demo") as seen:
        seen.wait(type="status")
        start = len(seen.events)
        for method, path, body in BAD_COMMANDS:
            answer = server.http.request(method, path, content=body)
            assert answer.status_code in (400, 422), (path, body[:60], answer.text)
            assert len(answer.json()["detail"].splitlines()) == 1
        assert not seen.matching(start, cause="command") and not seen.matching(start, type="status")
    assert snapshot() == before


def test_a_misspelt_setting_is_named_with_the_nearest(server):
    assert "fovea_px" in server.http.patch("/api/config", json={"fovia_px": 64}).json()["detail"]


@pytest.mark.parametrize("chunked", [False, True])
def test_a_body_over_the_limit_is_refused(server, chunked):
    body = json.dumps({"x": 1, "y": 1}).encode() + b" " * 65536
    answer = server.http.post("/api/look", content=iter([body]) if chunked else body)
    assert answer.status_code == 413 and "65,536 bytes" in answer.json()["detail"]


def test_every_event_satisfies_the_served_schema(server):
    schema = server.http.get("/api/events.schema.json").json()
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    with Recorder(server, "/ws/fixations?source=demo") as seen:
        lock_on_balloon(server)
        for kind in ("hello", "status", "gaze", "saccade", "fixation", "lock"):
            validator.validate(seen.wait(type=kind))
    assert not validator.is_valid(seen.wait(type="gaze") | {"x": "left"})


def test_metrics_count_for_each_source(server):
    with server.connect("/ws/fixations?source=clip"):
        eventually(
            lambda: [metric(server, "saccade_subscribers", source=s) for s in ("demo", "clip")] == [0, 1]
        )
    frames = metric(server, "saccade_frames_total", source="clip")
    eventually(lambda: metric(server, "saccade_frames_total", source="clip") > frames)
    for name in ("saccade_step_seconds", "saccade_latency_seconds"):
        assert metric(server, f"{name}_bucket", source="clip", le="+Inf") >= frames
        assert metric(server, f"{name}_sum", source="clip") > 0
    assert metric(server, "saccade_dropped_frames_total", source="clip") <= server.source("clip")["dropped"]
    assert metric(server, "saccade_source_up", source="demo") == 1


def test_the_reference_lists_every_route_and_needs_no_network_or_script(server):
    page = html.unescape(server.http.get("/docs").text)
    for path, methods in server.http.get("/openapi.json").json()["paths"].items():
        assert all(f"{method.upper()} {path}" in page for method in methods)
    assert "WS /ws/fixations" in page and "fovea_px" in page
    assert "://" not in page and "<script" not in page and "<style" not in page
    assert server.http.get("/docs.css").headers["content-type"].startswith("text/css")


def test_a_misspelt_parameter_is_refused_and_one_against_caches_is_not(server):
    for address, meant in [
        ("config?sorce=clip", "source"),
        ("state?Source=clip", "source"),
        ("crop.jpg?widht=99", "width"),
    ]:
        refusal = server.http.get(f"/api/{address}")
        assert refusal.status_code == 422 and f"the nearest is {meant!r}" in refusal.json()["detail"]
    assert server.http.delete("/api/lock?nmae=cat").status_code == 422
    with pytest.raises(InvalidStatus, match="422"), server.connect("/ws/fixations?type=gaze"):
        pass
    busters = dict.fromkeys(["t", "_", "ts", "time", "rand", "nocache", "v", "cb", "random"], 1)
    assert server.http.get("/api/frame.jpg", params=busters).status_code == 200


def test_a_picture_asked_for_by_its_frame_is_that_frame_or_a_refusal(server):
    first = server.http.get("/api/frame.jpg")
    number = int(first.headers["saccade-frame"])
    eventually(lambda: server.http.get("/api/state").json()["gaze"]["frame"] > number + 3)
    again = server.http.get(f"/api/frame.jpg?frame={number}")
    assert (again.content, again.headers["saccade-frame"]) == (first.content, str(number))
    for address in (f"frame.jpg?frame={10**9}", f"fovea.jpg?frame={number}", f"crop.jpg?frame={number}"):
        assert server.http.get(f"/api/{address}").status_code == 409


def test_a_change_to_settings_that_have_changed_since_is_refused(server):
    def patch(tag, seconds):
        return server.http.patch(
            "/api/config?source=clip", json={"patience_s": seconds}, headers={"if-match": tag}
        )

    first = server.http.get("/api/config?source=clip")
    changed = patch(first.headers["etag"], 7)
    assert patch(first.headers["etag"], 8).status_code == 412
    assert server.http.get("/api/config?source=clip").json()["patience_s"] == 7
    assert patch(changed.headers["etag"], first.json()["patience_s"]).headers["etag"] == first.headers["etag"]
