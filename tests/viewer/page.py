"""The viewer as a person sees and handles it."""

import base64
import re
from urllib.parse import urlsplit

import cv2
import numpy as np
from playwright.sync_api import expect

from tests.serving import PATIENCE_S, eventually

STILL_T = 7
PEOPLE = [(170, 200, 90), (480, 220, 60)]  # x, y and width of each face
MARKUP = "<img src=x onerror=alert(1)>"

expect.set_options(timeout=PATIENCE_S * 1000)


class Viewer:
    def __init__(self, browser, url, size=(1200, 800), permissions=("camera",), **options):
        viewport = {"width": size[0], "height": size[1]}
        context = browser.new_context(viewport=viewport, permissions=list(permissions), **options)
        context.set_default_timeout(PATIENCE_S * 1000)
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
        eventually(lambda: self.shown()[2] != first)
        return self

    def shown(self):
        """The gaze's x and y, and the frame's number, as printed under the picture."""
        return tuple(map(int, re.findall(r"-?\d+", self["place"].text_content()))) or (None, None, None)

    def press(self, name, role="button"):
        self.page.get_by_role(role, name=name, exact=True).click()

    def type(self, name, text, within=None):
        field = (within or self.page).get_by_role("textbox", name=name, exact=True)
        field.fill(text)
        field.press("Enter")

    def on_screen(self, x, y):
        """Where a pixel of a 640x480 source is."""
        self["picture"].scroll_into_view_if_needed()
        box = self["picture"].bounding_box()
        return box["x"] + (x + 0.5) * box["width"] / 640, box["y"] + (y + 0.5) * box["height"] / 480

    def click(self, x, y):
        self.page.mouse.click(*self.on_screen(x, y))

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
