"""Kills a server at random moments, and checks that it has lost nothing that it confirmed."""

import contextlib
import itertools
import json
import signal
import threading
import time
from dataclasses import dataclass, field

import httpx
from websockets.exceptions import ConnectionClosed

from tests.serving import serving


@dataclass
class Ledger:
    """What the server has confirmed. One more change, whose answer was cut off, may have been made."""

    seed: int = 0
    lock: int = 0  # the number in the lock's name
    changes: int = 0
    visits: dict = field(default_factory=dict)  # the last event of each


def check(server, ledger):
    assert server.http.get("/api/changes").json()["notice"] is None
    seed = server.http.get("/api/config").json()["seed"]
    assert seed - ledger.seed in (0, 1), (seed, ledger.seed)
    ledger.seed = seed
    names = [lock["target"] for lock in server.http.get("/api/state").json()["locks"]]
    assert names in ([f"lock {ledger.lock}"] * bool(ledger.lock), [f"lock {ledger.lock + 1}"]), (
        names,
        ledger.lock,
    )
    ledger.lock = int(names[0].split()[1]) if names else 0
    stored = {}
    address = "/api/visits?limit=500"
    while address:
        page = server.http.get(address)
        stored |= {visit["id"]: visit for visit in page.json()}
        address = "next" in page.links and "/api/" + page.links["next"]["url"]
    for event in ledger.visits.values():
        visit = stored[event["id"]]
        assert (visit["state"], visit["started_at"]) == ("ended", event["started_at"])
        assert visit["duration_s"] >= event["duration_s"]
    for visit_id in list(ledger.visits)[-10:]:
        assert server.http.get(f"/api/visits/{visit_id}.jpg").content.endswith(b"\xff\xd9")


def keep_changing(server, ledger):
    with contextlib.suppress(httpx.TransportError):
        for count in itertools.count():
            server.http.patch("/api/config", json={"seed": ledger.seed + 1}).raise_for_status()
            ledger.seed += 1
            name = f"lock {ledger.lock + 1}"
            if count % 10:
                server.http.patch("/api/lock", json={"name": name}).raise_for_status()
            else:
                server.http.post(
                    "/api/lock", json={"x": 320, "y": 240, "width": 60, "name": name}
                ).raise_for_status()
            ledger.lock += 1
            ledger.changes += 2


def live_and_kill(arguments, ledger, seconds, after_a_visit=False):
    """Start the server, check it, and change it until it is killed. Its first source must be the demo."""
    with serving(*arguments) as server, server.connect("/ws/fixations?types=visit") as socket:
        check(server, ledger)
        visited = threading.Event()

        def listen():
            with contextlib.suppress(ConnectionClosed):
                for event in map(json.loads, socket):
                    if event["type"] == "visit":
                        ledger.visits[event["id"]] = event
                        visited.set()

        def kill():
            visited.wait(60 if after_a_visit else 0)
            time.sleep(seconds)
            server.process.send_signal(signal.SIGKILL)

        threads = [threading.Thread(target=listen), threading.Thread(target=kill)]
        for thread in threads:
            thread.start()
        keep_changing(server, ledger)
        for thread in threads:
            thread.join()
        assert server.process.wait() == -signal.SIGKILL
