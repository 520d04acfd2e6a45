"""The webhook's sink, against receivers on loopback."""

import base64
import os
import socket
import threading

import pytest

from saccade_server.errors import InputError
from saccade_server.outputs import webhook
from saccade_server.outputs.webhook import WebhookSink
from tests.outputs.made_events import gaze, visit
from tests.outputs.receiver import SECRET_PATH, Receiver
from tests.serving import eventually
from tests.sources.servers import certificate
from tests.support import free_port


@pytest.fixture(autouse=True)
def quick_retries_and_no_secret_in_the_log(monkeypatch, caplog):
    monkeypatch.setattr(webhook, "RETRY_PAUSES_S", (0.01, 0.02))
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    yield
    logged = " ".join(record.getMessage() for record in caplog.get_records("call"))
    assert "hunter2" not in logged and "sesame" not in logged


def test_visits_are_posted_as_their_json_in_order_with_the_login():
    events = [visit(number, state) for number in range(10) for state in ("started", "ended")]
    with Receiver() as receiver, WebhookSink(receiver.url.replace("//", "//me:p%40ss%2Fé@")) as sink:
        sink.write([gaze(), *events])
        eventually(lambda: len(receiver.requests) == len(events))
    assert [request.event for request in receiver.requests] == [event.to_dict() for event in events]
    path, headers, *_ = receiver.requests[0]
    assert (path, headers["Content-Type"]) == (SECRET_PATH, "application/json")
    assert headers["Authorization"] == "Basic " + base64.b64encode("me:p@ss/é".encode()).decode()
    assert sink.problem is None


@pytest.mark.parametrize("fault", [500, 503, 408, 429, "hang_up", "echo"])
def test_a_passing_fault_is_tried_again_a_bounded_number_of_times(fault, caplog):
    with Receiver(fault, 200, fault, fault, fault) as receiver, WebhookSink(receiver.url) as sink:
        sink.write([visit(1), visit(2)])
        eventually(lambda: len(receiver.requests) == 5)
        assert receiver.origin in sink.problem
        sink.write([visit(3)])
        eventually(lambda: sink.problem is None)
    assert receiver.ids() == [1, 1, 2, 2, 2, 3]
    assert "did not confirm: 1" in caplog.text


@pytest.mark.parametrize(
    ("status", "words"),
    [(400, "400"), (401, "password"), (404, "address"), (302, "redirect"), (307, "redirect")],
)
def test_a_refusal_is_not_tried_again_and_a_redirect_is_not_followed(status, words):
    with (
        Receiver() as elsewhere,
        Receiver((status, {"Location": elsewhere.url})) as receiver,
        WebhookSink(receiver.url) as sink,
    ):
        sink.write([visit(1)])
        assert words in eventually(lambda: sink.problem)
        sink.write([visit(2)])
        eventually(lambda: sink.problem is None)
    assert (receiver.ids(), elsewhere.ids()) == ([1, 2], [])


def test_retry_after_is_obeyed_up_to_a_limit(monkeypatch):
    monkeypatch.setattr(webhook, "MAX_RETRY_AFTER_S", 0.3)
    with Receiver((429, {"Retry-After": "9" * 400})) as receiver, WebhookSink(receiver.url) as sink:
        sink.write([visit(1)])
        eventually(lambda: len(receiver.requests) == 2)
    assert receiver.requests[1].at - receiver.requests[0].at >= 0.3


@pytest.mark.parametrize("fault", ["silence", "trickle", "continue_for_ever"])
def test_an_answer_that_never_comes_whole_is_cut_off(fault, monkeypatch, caplog):
    monkeypatch.setattr(webhook, "TIMEOUT_S", 0.4)
    with Receiver(fault) as receiver, WebhookSink(receiver.url) as sink:
        sink.write([visit(1), visit(2)])
        receiver.wait_for(2)
        eventually(lambda: fault == "silence" or receiver.hung_up.is_set())
    assert receiver.ids()[:2] == [1, 1]
    assert "does not answer within 0.4 s" in caplog.text


def test_a_success_with_an_endless_body_is_a_success(caplog):
    with Receiver("endless_body") as receiver, WebhookSink(receiver.url) as sink:
        sink.write([visit(1), visit(2)])
        receiver.wait_for(2)
        eventually(receiver.hung_up.is_set)
        assert (receiver.ids(), caplog.text) == ([1, 2], "")


def test_a_lookup_that_hangs_is_given_up_and_sends_nothing_late(monkeypatch):
    look_up, resolved, hung = socket.getaddrinfo, threading.Event(), []

    def hang_once(*args):
        if not hung:
            hung.append(threading.current_thread())
            resolved.wait()
        return look_up(*args)

    monkeypatch.setattr(webhook, "TIMEOUT_S", 0.4)
    with Receiver() as receiver, WebhookSink(receiver.url) as sink:
        monkeypatch.setattr(socket, "getaddrinfo", hang_once)
        sink.write([visit(1), visit(2)])
        receiver.wait_for(2)
        resolved.set()
        hung[0].join()
        sink.write([visit(3)])
        receiver.wait_for(3)
    assert receiver.ids() == sorted(receiver.ids())


def test_a_receiver_that_comes_late_gets_the_newest_visits(monkeypatch):
    monkeypatch.setattr(webhook, "RETRY_PAUSES_S", (0.02,) * 3000)
    monkeypatch.setattr(webhook, "MAX_QUEUED", 3)
    port = free_port()
    with WebhookSink(f"http://127.0.0.1:{port}{SECRET_PATH}") as sink:
        sink.write([visit(1)])
        assert eventually(lambda: sink.problem).startswith(f"http://127.0.0.1:{port} cannot be reached")
        sink.write([visit(number) for number in range(2, 10)])
        with Receiver(port=port) as receiver:
            receiver.wait_for(9)
            eventually(lambda: sink.problem is None)
    assert receiver.ids() == [1, 7, 8, 9]


@pytest.mark.parametrize(("fault", "tries"), [(503, [1, 1, 2, 3]), ("silence", [1, 2, 3])])
def test_at_a_stop_each_waiting_event_gets_one_try(fault, tries, monkeypatch):
    monkeypatch.setattr(webhook, "RETRY_PAUSES_S", (3600,))
    monkeypatch.setattr(webhook, "TIMEOUT_S", 3600)
    monkeypatch.setattr(webhook, "STOP_S", 2)
    with Receiver(usual=fault) as receiver:
        with WebhookSink(receiver.url) as sink:
            sink.write([visit(1)])
            receiver.wait_for(1)
            eventually(lambda: fault == "silence" or sink.problem)
            sink.write([visit(2, "ended"), visit(3, "ended")])
        eventually(lambda: sorted(receiver.ids()) == tries)


def test_https_needs_a_trusted_certificate(tmp_path, monkeypatch):
    own = certificate(tmp_path, "receiver", "-addext", "subjectAltName=IP:127.0.0.1")
    with Receiver(certificate=own) as receiver:
        with WebhookSink(receiver.url) as sink:
            sink.write([visit(1)])
            assert "not trusted" in eventually(lambda: sink.problem)
        monkeypatch.setenv("SSL_CERT_FILE", str(own))
        with WebhookSink(receiver.url) as sink:
            sink.write([visit(2)])
            receiver.wait_for(2)
    assert receiver.ids() == [2]


def test_a_proxy_is_used_except_for_loopback(monkeypatch):
    with Receiver() as proxy, Receiver() as receiver:
        monkeypatch.setenv("http_proxy", proxy.origin.replace("//", "//me:hunter2@"))
        monkeypatch.setenv("https_proxy", proxy.origin)
        for number, url in enumerate([receiver.url, receiver.url.replace("127.0.0.1", "localhost")]):
            with WebhookSink(url) as sink:
                sink.write([visit(number)])
                receiver.wait_for(number)
        assert proxy.requests == []

        monkeypatch.setattr(webhook, "_is_this_machine", lambda host: False)  # so no other host is named
        with WebhookSink(receiver.url) as sink:
            sink.write([visit(2)])
            proxy.wait_for(2)
        with WebhookSink(receiver.url.replace("http:", "https:")) as sink:
            sink.write([visit(3)])
            assert "proxy" in eventually(lambda: sink.problem)
    plain, tunnel = proxy.requests[:2]
    assert plain.path == receiver.url and plain.headers["Proxy-Authorization"].startswith("Basic ")
    assert tunnel.path == receiver.origin.removeprefix("http://")


@pytest.mark.parametrize(
    "url",
    [
        "",
        "127.0.0.1/hunter2",
        "file:///hunter2",
        "ftp://127.0.0.1/hunter2",
        "http:///hunter2",
        "http://127.0.0.1:0/hunter2",
        "http://127.0.0.1:99999/hunter2",
        "http://me:hunter2/x@127.0.0.1/",
        "http://me:1#hunter2@127.0.0.1/",
        "http://a b/hunter2",
        "http://[::1/hunter2",
        "http://127.0.0.1/hunter2\udcff",
    ],
)
def test_an_unusable_address_is_refused_and_not_shown(url):
    with pytest.raises(InputError, match="--webhook needs") as refusal:
        WebhookSink(url)
    assert "hunter2" not in str(refusal.value)
