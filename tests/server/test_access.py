"""All traffic goes to 127.0.0.1, whatever the server listens on and whatever the headers say."""

import json
import ssl
import subprocess

import httpx
import pytest
from websockets.exceptions import InvalidStatus

from saccade_server.client import subscribe
from saccade_server.errors import InputError, SaccadeError
from saccade_server.server.access import Access
from tests.serving import next_event, serving
from tests.support import program

SOCKETS = ("/ws/fixations", "/ws/snapshots", "/ws/view", "/ws/camera")


def refusal_of(server, path, **options):
    with pytest.raises(InvalidStatus) as refusal, server.connect(path, **options):
        pass
    return refusal.value.response.status_code, json.loads(refusal.value.response.body)["detail"]


@pytest.mark.parametrize("origin", ["https://site.example", "null", "http://127.0.0.1:1"])
def test_a_foreign_page_can_neither_watch_nor_write(server, origin):
    for path in SOCKETS:
        status, detail = refusal_of(server, path, origin=origin)
        assert status == 403 and "--allow-origin" in detail
    for method, path in (("POST", "/api/look"), ("DELETE", "/api/lock"), ("GET", "/api/frame.jpg")):
        assert server.http.request(method, path, headers={"Origin": origin}).status_code == 403
    assert f"--allow-origin '{origin}'" in server.output()


def test_the_servers_own_page_may(server):
    with server.connect(origin=server.url) as socket:
        next_event(socket, "hello")
    assert server.http.delete("/api/lock", headers={"Origin": server.url}).status_code == 204


@pytest.mark.parametrize(
    ("host", "allowed"),
    [
        *((host, True) for host in ("localhost:8000", "LOCALHOST", "127.0.0.1", "[::1]:8000", "[::1]")),
        *((host, False) for host in ("site.example", "localhost.site.example", "127.0.0.1.site.example:80")),
        *((host, False) for host in ("localhost@site.example", "[::2]", "localhost:80:80")),
    ],
)
def test_only_loopback_names_reach_a_loopback_server(server, host, allowed):
    answer = server.http.get("/api/state", headers={"Host": host, "Origin": f"http://{host}"})
    assert answer.status_code == (200 if allowed else 403)
    assert allowed or "--allow-host" in answer.text


def test_answers_carry_the_policy_and_no_file_outside_the_viewer_is_served(server):
    headers = server.http.get("/").headers
    assert "default-src 'self'" in headers["content-security-policy"]
    assert headers["x-content-type-options"] == "nosniff"
    assert server.http.get("/api/frame.jpg").headers["cross-origin-resource-policy"] == "same-origin"
    assert server.http.get("/static/index.html").status_code == 200
    assert server.http.get("/static/%2e%2e/pyproject.toml").status_code == 404


def test_beyond_loopback_a_token_is_made_and_guards_everything(served_clip):
    with serving(served_clip, "--host", "0.0.0.0") as server, httpx.Client(trust_env=False) as stranger:
        assert server.link == f"http://127.0.0.1:{server.port}/?token={server.token}"
        assert len(server.token) >= 32
        routes = server.http.get("/openapi.json").json()["paths"]
        for path in routes.keys() - {"/healthz", "/client.js", "/client.d.ts"}:
            for method in routes[path]:
                for token in ({}, {"token": "é"}, {"token": server.token[:-1]}):
                    assert stranger.request(method, server.url + path, params=token).status_code == 401
        for path in SOCKETS:
            assert refusal_of(server, path, additional_headers={})[0] == 401
        for path in ("/", "/docs", "/healthz", "/client.js", "/client.d.ts"):
            assert stranger.get(server.url + path).status_code == 200
        assert stranger.get(f"{server.url}/healthz?source=clip").status_code == 401
        assert stranger.get(f"{server.url}/static/%2e%2e/api/frame.jpg").status_code == 404

        assert stranger.get(f"{server.url}/api/frame.jpg", params={"token": server.token}).status_code == 200
        assert server.http.get("/api/state", headers={"Host": "robot.example"}).status_code == 200
        with server.connect(f"/ws/fixations?token={server.token}", additional_headers={}) as socket:
            next_event(socket, "gaze")
        assert next(iter(subscribe(server.link))).type == "hello"
        with pytest.raises(SaccadeError, match="token is missing or wrong"):
            next(iter(subscribe(server.url, token="other")))
        server.stop()
        assert server.output().count(server.token) == 1


def test_tls_a_token_from_the_environment_and_a_proxys_path_host_and_origin(served_clip, tmp_path):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
    subprocess.run(
        [
            program("openssl"),
            *request.split(),
            "subjectAltName=IP:127.0.0.1",
            "-out",
            certificate,
            "-keyout",
            key,
        ],
        check=True,
        capture_output=True,
    )
    options = "--root-path /cam/ --allow-host Cam.example --allow-origin https://app.example:443/"
    tls, env = ("--tls-cert", certificate, "--tls-key", key), {"SACCADE_TOKEN": "from-the-environment"}
    with serving(served_clip, *options.split(), *tls, env=env) as server:
        bare = f"https://127.0.0.1:{server.port}"
        assert server.url == f"{bare}/cam"
        for url in (server.url, bare):  # some proxies pass the prefix on, and some strip it
            assert server.http.get(f"{url}/api/state").status_code == 200
            assert server.http.get(f"{url}/api/state", headers={"Authorization": ""}).status_code == 401
        assert server.http.get(f"{bare}/cam?a=b").headers["location"] == "/cam/?a=b"
        assert server.http.get("/openapi.json").json()["servers"] == [{"url": "/cam"}]

        assert server.http.get("/", headers={"Host": "cam.example"}).status_code == 200
        assert server.http.get("/", headers={"Host": "other.example"}).status_code == 403
        page = {"Origin": "https://app.example"}
        assert (
            server.http.get("/api/state", headers=page).headers["access-control-allow-origin"]
            == page["Origin"]
        )
        asking = {**page, "Access-Control-Request-Method": "PATCH", "Authorization": ""}
        assert server.http.options("/api/config", headers=asking).status_code == 200

        trusting = ssl.create_default_context(cafile=certificate)
        assert next(iter(subscribe(server.url, token=server.token, ssl_context=trusting))).type == "hello"
        with pytest.raises(SaccadeError, match="certificate"):
            next(iter(subscribe(server.url, token=server.token)))
        assert server.token not in server.output()


@pytest.mark.parametrize(
    "settings",
    [{"token": ""}, {"token": "two words"}, {"exposed": True}, {"origins": ["app"]}, {"hosts": ["http://a"]}],
)
def test_unusable_access_settings_are_refused(settings):
    with pytest.raises(InputError):
        Access(**settings)
