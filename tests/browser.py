"""The system's Chromium, for any test that needs a real browser."""

import contextlib
import shutil

from playwright.sync_api import sync_playwright

from tests.support import program

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
    "--use-fake-device-for-media-stream",
    "--disable-gpu",
]


@contextlib.contextmanager
def chromium():
    """A headless Playwright browser that keeps to loopback. Its camera is a fake one.

    Playwright runs an event loop in this thread meanwhile, so leave the block before `asyncio.run`.
    """
    path = shutil.which("chromium-browser") or program("chromium")
    with sync_playwright() as playwright:
        yield (browser := playwright.chromium.launch(executable_path=path, args=_FLAGS))
        browser.close()
