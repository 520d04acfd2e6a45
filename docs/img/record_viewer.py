"""Records viewer.webp: the viewer on the demo scene, first looking freely, then locked on the boat.

Run `python -m docs.img.record_viewer` from the project's folder. A real server's messages are kept, then
handed to the page one at a time, so the film is smooth however slowly screenshots are taken.
"""

import io
import json
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import WebSocketRoute, expect

from saccade_server.sources.demo import DemoSource
from tests.browser import chromium
from tests.serving import Server, serving

# Times on the demo's own clock. The page is fed from LEAD_IN_S, so its charts are not empty at the start.
LEAD_IN_S, START_S, LOCK_S, END_S = 36.0, 47.5, 51.9, 55.8
FPS = 12
VIEWPORT = {"width": 1280, "height": 1040}
WIDTH_PX = 900
QUALITY = 60


def listen(server: Server) -> tuple[list[tuple[dict, bytes]], list[dict]]:
    """The pictures, each with its header, and the events."""
    boat = DemoSource().things_at(LOCK_S + 0.1)["boat"]  # where it is once the command has arrived
    pictures, events, locked = [], [], False
    with server.connect(max_queue=None) as event_socket, server.connect("/ws/view") as view_socket:
        while not pictures or pictures[-1][0]["t"] < END_S:
            message = view_socket.recv()
            view_socket.send("ack")
            header = json.loads(message[4 : 4 + int.from_bytes(message[:4], "big")])
            pictures.append((header, message))
            if header["t"] >= LOCK_S and not locked:
                server.http.post(
                    "/api/lock", json={"x": boat.x, "y": boat.y, "name": "boat"}
                ).raise_for_status()
                locked = True
        while not events or events[-1].get("t", 0) < END_S:
            events.append(json.loads(event_socket.recv()))
    server.http.delete("/api/lock")
    return pictures, events


def film(server: Server, pictures: list[tuple[dict, bytes]], events: list[dict]) -> list[Image.Image]:
    shots: list[Image.Image] = []
    sockets: dict[str, WebSocketRoute] = {}
    state = server.http.get("/api/state").json()
    with chromium() as browser:
        page = browser.new_page(viewport=VIEWPORT)
        page.route_web_socket("**/ws/view*", lambda socket: sockets.update(view=socket))
        page.route_web_socket("**/ws/fixations*", lambda socket: sockets.update(events=socket))
        # The page lists the locks that the state names, so those must be of the moment on show too.
        page.route("**/api/state*", lambda route: route.fulfill(json=state))
        page.goto(server.url)
        while len(sockets) < 2:
            page.wait_for_timeout(50)
        # The header's rates would be those of now, not of the moment on show, so it is cut off.
        for name in ("settings", "changes"):
            page.locator(f"[data-fold={name}]").evaluate("card => (card.hidden = true)")
        top = page.locator("main").bounding_box()["y"] - 10
        clip = {"x": 0, "y": top, "width": VIEWPORT["width"], "height": VIEWPORT["height"] - top}
        for tick in range(round(LEAD_IN_S * FPS), round(END_S * FPS)):
            header, message = min(pictures, key=lambda picture: abs(picture[0]["t"] - tick / FPS))
            while events and events[0].get("t", 0) <= header["t"]:
                sockets["events"].send(json.dumps(events.pop(0)))
            state["locks"] = header["locks"]
            sockets["view"].send(message)
            expect(page.locator("#place")).to_contain_text(f"frame {header['frame']}")
            if tick >= START_S * FPS:
                shots.append(Image.open(io.BytesIO(page.screenshot(clip=clip))).convert("RGB"))
        # The page is at its tallest now, since the lock has opened its panel.
        height = min(page.locator("main").bounding_box()["height"] + 22, clip["height"])
    shots = [shot.crop((0, 0, shot.width, round(height))) for shot in shots]
    for shot in shots:
        shot.thumbnail((WIDTH_PX, WIDTH_PX), Image.Resampling.LANCZOS)
    return shots


def main() -> None:
    path = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).with_name("viewer.webp")
    with serving("demo") as server:
        first, *rest = film(server, *listen(server))
    options = {"duration": round(1000 / FPS), "quality": QUALITY, "method": 4, "minimize_size": True}
    first.save(path, save_all=True, append_images=rest, **options)
    print(f"{path}: {len(rest) + 1} frames, {path.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
