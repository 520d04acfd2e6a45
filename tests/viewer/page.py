"""The viewer as a person sees and handles it."""

import base64
import contextlib
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import cv2
import numpy as np
from playwright.sync_api import expect

from tests.serving import PATIENCE_S, eventually

STILL_T = 7
PEOPLE = [(170, 200, 90), (480, 220, 60)]  # x, y and width of each face
PHONE = {"size": (360, 740), "is_mobile": True, "has_touch": True}
MARKUP = "<img src=x onerror=alert(1)>"

expect.set_options(timeout=PATIENCE_S * 1000)


@contextlib.contextmanager
def filming(server, source, frames, fps):
    """Feed a browser source until the block ends. A thread does it, so that a slow page cannot stall it."""
    done = threading.Event()

    def film():
        with server.connect(f"/ws/camera?source={source}") as camera:
            for frame in frames:
                camera.send(cv2.imencode(".jpg", frame)[1].tobytes())
                camera.recv(PATIENCE_S)
                if done.wait(1 / fps):
                    return

    with ThreadPoolExecutor() as pool:
        running = pool.submit(film)
        try:
            yield
        finally:
            done.set()
            running.result()


class Viewer:
    def __init__(self, browser, url, size=(1200, 800), permissions=("camera",), fps=None, **options):
        viewport = {"width": size[0], "height": size[1]}
        context = browser.new_context(viewport=viewport, permissions=list(permissions), **options)
        context.set_default_timeout(PATIENCE_S * 1000)
        if fps:  # the page takes a picture at each animation frame
            context.add_init_script(
                f"window.requestAnimationFrame = (draw) => setTimeout(draw, {1000 / fps})"
            )
        self.page = page = context.new_page()
        self.faults, self.addresses = [], []
        page.on("pageerror", lambda error: self.faults.append(error.stack))
        page.on("console", lambda line: "Security Policy" in line.text and self.faults.append(line.text))
        page.on("request", lambda request: self._note(request.url))
        page.on("websocket", lambda socket: self._note(socket.url))
        self.open(url)

    def open(self, url):
        self._host = urlsplit(url).netloc
        self.page.goto(url)
        return self

    def _note(self, url):
        if not url.startswith("blob:"):
            self.addresses.append(url)
            if urlsplit(url).netloc != self._host:
                self.faults.append(f"asked for {url}")

    def __getitem__(self, element_id):
        return self.page.locator(f"#{element_id}")

    def says(self, element_id, text):
        expect(self[element_id]).to_contain_text(text)
        expect(self[element_id]).to_be_visible()

    def watching(self):
        """Wait until pictures are arriving."""
        expect(self["curtain"]).to_be_hidden()
        expect(self["place"]).to_contain_text("frame")
        first = self.shown()[2]
        eventually(lambda: self.shown()[2] not in (first, None))
        return self

    def shown(self):
        """The gaze's x and y, and the frame's number, as printed under the picture."""
        return tuple(map(int, re.findall(r"-?\d+", self["place"].text_content()))) or (None, None, None)

    def choose(self, source):
        self["source"].select_option(source)
        expect(self.page).to_have_title(f"{source} · saccade")
        expect(self["panels"]).not_to_have_attribute("inert", "")  # the pictures may come before the settings
        return self.watching()

    def fold_button(self, title):
        return self.page.get_by_role("heading").get_by_role("button", name=title, exact=True)

    def unfold(self, title):
        """Open a panel that is folded."""
        expect(self.fold_button(title)).to_have_attribute("aria-expanded", "false")
        self.fold_button(title).click()
        return self

    def field(self, name):
        return self.page.get_by_role("textbox", name=name, exact=True)

    def names(self, list_id):
        """What the fields of a list's rows hold."""
        return self[list_id].get_by_role("textbox").evaluate_all("all => all.map(field => field.value)")

    def answer(self, button):
        """Answer the question that the page asks."""
        self["confirm"].get_by_role("button", name=button, exact=True).click()

    def hold(self, method, path):
        """Keep the next such request from the server, as a slow link would. Gives a function that waits for
        it, and returns the function that lets it go on."""
        held = []

        def intercept(route):
            if route.request.method == method and not held:
                held.append(route)
            else:
                route.fallback()

        def caught():
            eventually(
                lambda: self.page.evaluate("0") or held
            )  # Playwright calls handlers only within a call
            return held[0].fallback

        self.page.route(f"**{path}?*", intercept)
        return caught

    def press(self, name, role="button"):
        self.page.get_by_role(role, name=name, exact=True).click()

    def type(self, name, text, within=None):
        field = (within or self.page).get_by_role("textbox", name=name, exact=True)
        field.fill(text)
        field.press("Enter")

    def on_screen(self, x, y):
        """Where a pixel of a source that is 640 wide is."""
        self["picture"].scroll_into_view_if_needed()
        box = self["picture"].bounding_box()
        scale = box["width"] / 640
        return box["x"] + (x + 0.5) * scale, box["y"] + (y + 0.5) * scale

    def click(self, x, y):
        self.page.mouse.click(*self.on_screen(x, y))

    def tap(self, x, y):
        self.page.touchscreen.tap(*self.on_screen(x, y))

    def swipe(self, start, end):
        """Drag with a finger, which Playwright has no call for."""
        session = self.page.context.new_cdp_session(self.page)
        for kind, point in (
            ("touchStart", start),
            ("touchMove", np.mean([start, end], 0)),
            ("touchMove", end),
        ):
            x, y = self.on_screen(*point)
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y}]})
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    def drag(self, start, end):
        self.page.mouse.move(*self.on_screen(*start))
        self.page.mouse.down()
        self.page.mouse.move(*self.on_screen(*end), steps=2)
        self.page.mouse.up()

    def save(self, button, folder, within=None):
        with self.page.expect_download() as started:
            (within or self.page).get_by_role("button", name=button, exact=True).click()
        started.value.save_as(path := folder / started.value.suggested_filename)
        return path

    def pixels(self, element_id, size=None):
        """What a canvas holds, as BGR integers."""
        data = base64.b64decode(self[element_id].evaluate("canvas => canvas.toDataURL()").partition(",")[2])
        image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
        image = (image[..., :3] * (image[..., 3:] / 255)).astype(np.uint8)
        return (cv2.resize(image, size, interpolation=cv2.INTER_AREA) if size else image).astype(int)

    def painted(self, element_id, colour, size=None):
        """Where a canvas has one of the style sheet's colours."""
        value = self.page.evaluate(f"getComputedStyle(document.body).getPropertyValue('--{colour}')")
        wanted = list(bytes.fromhex(value.strip()[1:]))[::-1]
        return np.abs(self.pixels(element_id, size) - wanted).max(axis=2) < 40
