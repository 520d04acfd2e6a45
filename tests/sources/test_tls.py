"""https:// and rtsps://, with an authority that the system trusts and with a camera's own certificate."""

import json
import ssl
from urllib.parse import urlsplit

import pytest

from saccade_server.errors import InputError
from saccade_server.sources import make_source
from tests.serving import eventually, serving
from tests.sources.rigs import NetworkCamera
from tests.sources.servers import certificate, tls_before, web
from tests.sources.test_addresses import refusal, seen
from tests.support import assert_refused, saccade


@pytest.fixture(scope="module")
def papers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    authority = certificate(folder, "authority")
    signed = "-CA", authority, "-CAkey", authority.with_suffix(".key"), "-addext", "basicConstraints=CA:FALSE"
    return {
        "authority": authority,
        "signed": certificate(folder, "signed", *signed, "-addext", "subjectAltName=IP:127.0.0.1"),
        "misnamed": certificate(folder, "misnamed", *signed),
        "own": certificate(folder, "camera"),
    }


@pytest.fixture(autouse=True)
def _system(papers, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(papers["authority"]))
    monkeypatch.delenv("SSL_CERT_DIR", raising=False)


@pytest.mark.parametrize("name", ["start.mp4", "end.mp4", "list.m3u8"])
def test_https(footage, papers, name, monkeypatch):
    whole = seen(footage / "clip.mkv")
    with web(footage, papers["own"]) as site:
        assert "is not trusted (self-signed certificate)" in refusal(f"{site}/{name}")
        assert "is not trusted" in refusal(f"{site}/{name}", certificates=papers["signed"])
        assert seen(f"{site}/{name}", certificates=papers["own"]) == whole
    with web(footage, papers["misnamed"]) as site:
        assert "mismatch" in refusal(f"{site}/{name}")
        assert "mismatch" in refusal(f"{site}/{name}", certificates=papers["authority"])
        assert seen(f"{site}/{name}", certificates=papers["misnamed"]) == whole
    with web(footage, papers["signed"]) as site:
        assert seen(f"{site}/{name}") == seen(f"{site}/{name}", certificates=papers["own"]) == whole
        monkeypatch.delenv("SSL_CERT_FILE")
        assert "is not trusted" in refusal(f"{site}/{name}")
        assert seen(f"{site}/{name}", certificates=papers["authority"]) == whole


def test_rtsps(papers):
    with NetworkCamera("rtsp").start() as camera:
        port = urlsplit(camera.url).port
        secure = camera.url.replace("rtsp:", "rtsps:")
        for name, given in (("signed", None), ("own", papers["own"])):
            with tls_before(port, papers[name]) as outer:
                url = secure.replace(str(port), str(outer))
                with make_source(url, certificates=given) as source:
                    assert source.read().image.shape == (240, 320, 3)
                if given:
                    assert "is not trusted (self-signed certificate)" in refusal(url)


def test_segments_and_redirections_are_checked_too(footage, papers):
    asked = []
    with web(footage, papers["signed"]) as good, web(footage, papers["own"], asked=asked) as bad:
        (footage / "lured.m3u8").write_text(
            (footage / "list.m3u8").read_text().replace("\nlist", f"\n{bad}/list")
        )
        for path in ("lured.m3u8", f"to/{bad}/clip.ts"):
            assert "is not trusted" in refusal(f"{good}/{path}")
    assert asked == []


def test_a_port_without_tls_is_not_blamed_on_the_password(footage):
    with web(footage) as site:
        assert "TLS handshake" in refusal(f"{site.replace('http', 'https')}/clip.ts")


def test_a_certificate_may_be_der_or_utf16_but_not_a_key(footage, papers, tmp_path):
    text = papers["own"].read_text()
    (tmp_path / "camera.cer").write_bytes(ssl.PEM_cert_to_DER_cert(text))
    (tmp_path / "camera.txt").write_text(text, "utf-16", newline="\r\n")
    with web(footage, papers["own"]) as site:
        for name in ("camera.cer", "camera.txt"):
            assert len(seen(f"{site}/clip.ts", certificates=tmp_path / name)[0]) == 50
        for path, cause in (
            (papers["own"].with_suffix(".key"), "no certificate"),
            (tmp_path / "a", "No such"),
        ):
            with pytest.raises(InputError, match=cause):
                make_source(site, certificates=path)


@pytest.mark.parametrize("command", ["analyze", "reframe"])
def test_a_command_trusts_a_cameras_own_certificate_only_with_source_cert(footage, papers, tmp_path, command):
    events = tmp_path / "events.jsonl"
    outputs = {"analyze": ["--out", events], "reframe": ["--out", tmp_path / "out.mp4", "--events", events]}
    with web(footage, papers["own"]) as site:
        args = command, f"{site}/start.mp4", *outputs[command]
        assert_refused(saccade(*args), "is not trusted", "--source-cert")
        done = saccade(*args, "--source-cert", papers["own"])
    assert done.returncode == 0, done.stderr
    assert [json.loads(line)["type"] for line in events.read_text().splitlines()].count("gaze") == 50


def test_the_server_trusts_the_certificate_in_source_cert_and_no_other(footage, papers):
    with web(footage, papers["own"]) as known, web(footage, papers["misnamed"]) as stranger:
        sources = f"known={known}/snapshot.jpg", f"stranger={stranger}/snapshot.jpg"
        with serving(*sources, "--source-cert", papers["own"]) as server:
            eventually(lambda: server.source("known")["state"] == "running")
            eventually(lambda: "is not trusted" in server.source("stranger")["message"])
