"""The client and the pictures in Chromium, on pages of other origins."""

import random

import cv2
import numpy as np
import pytest

from saccade_server.server.access import Access
from tests.browser import chromium
from tests.serving import serving
from tests.sources.rigs import website

SHOWS = """([src, referrerPolicy]) => new Promise((done) => Object.assign(
    new Image(), { onload: () => done(true), onerror: () => done(false), referrerPolicy, src }))"""
IMPORTS = "(url) => import(url).then(() => true, () => false)"
FRAME = {"width": 80, "height": 48}
DOT = 42, 22  # near enough to the middle that no `object-fit` below cuts it off


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (folder / "index.html").write_text("<!doctype html><body style='margin: 0; background: black'>")
    picture = np.zeros((FRAME["height"], FRAME["width"]), np.uint8)
    cv2.circle(picture, DOT, 3, 255, -1)
    cv2.imwrite(str(folder / "dot.png"), picture)
    return folder


@pytest.fixture(scope="module")
def site(folder):
    with website(folder) as address:
        yield address


@pytest.fixture(scope="module")
def allowing(site, folder):
    with serving(folder / "dot.png", "--allow-origin", site, "--root-path", "/eye") as server:
        yield server


@pytest.fixture(scope="module")
def page():
    with chromium() as browser:
        yield browser.new_page(viewport={"width": 1000, "height": 700})


def test_only_an_allowed_origin_shows_a_plain_img_and_imports_the_client(page, site, folder, allowing):
    fovea = f"{allowing.url}/api/fovea.jpg"
    page.goto(site)
    assert page.evaluate(SHOWS, [fovea, ""])
    assert page.evaluate(SHOWS, [f"{allowing.url}/api/fovea.mjpeg", ""])
    assert page.evaluate(IMPORTS, f"{allowing.url}/client.js")
    with website(folder) as other_port:
        for origin in (other_port, site.replace("127.0.0.1", "localhost")):
            for policy in ("", "no-referrer", "unsafe-url"):
                page.goto(f"{origin}/?{site}/")  # afresh, or the page would reuse the last outcome
                assert not page.evaluate(SHOWS, [fovea, policy])
            assert not page.evaluate(IMPORTS, f"{allowing.url}/client.js")


@pytest.mark.parametrize(
    ("origin", "referer", "allowed"),
    [
        ("https://app.example:443", "https://app.example/page?a=b", True),
        ("https://app.example", "https://app.example.site.example/", False),
        ("https://app.example", "http://app.example/", False),
        ("null", "", False),
        ("*", "", True),
    ],
)
def test_a_referer_must_have_the_whole_origin(origin, referer, allowed):
    assert Access(origins=[origin]).allows_embedding(referer) == allowed


def test_a_mapped_point_is_where_the_browser_draws_it(page, site, allowing):
    measure = """async ([client, style, frame, dot, mirrored]) => {
        const { mapFrame } = await import(client);
        const image = Object.assign(new Image(), { src: "dot.png", style });
        document.body.replaceChildren(image);
        await image.decode();
        const mapping = mapFrame(image, frame, { mirrored });
        const { left, top } = image.getBoundingClientRect();
        const [x, y] = mapping.toElement(...dot);
        return [[left + x, top + y], mapping.toFrame(x, y)];
    }"""
    page.goto(site)
    rng = random.Random(0)
    for case in range(20):
        fit = ("fill", "contain", "cover", "none", "scale-down")[case % 5]
        position = rng.choice(["center", "30% 60%", "right 9px top 4px", "-3px 5px"])
        mirrored = case % 2 == 1
        zoom = rng.choice([1, 1.5])
        style = f"""
            margin: 150px 200px; width: {rng.randint(260, 400)}px; height: {rng.randint(220, 300)}px;
            box-sizing: {rng.choice(["border-box", "content-box"])}; object-fit: {fit};
            object-position: {position}; transform: scale({-zoom if mirrored else zoom}, {zoom});
            padding: {" ".join(f"{rng.randint(0, 20)}px" for _ in range(4))};
            border: solid black; border-width: {" ".join(f"{rng.randint(0, 9)}px" for _ in range(4))}"""
        # The picture may be a smaller copy of the frame.
        frame = {side: 2 * pixels for side, pixels in FRAME.items()}
        dot = [2 * at + 0.5 for at in DOT]
        mapped, back = page.evaluate(measure, [f"{allowing.url}/client.js", style, frame, dot, mirrored])
        drawn = cv2.moments(cv2.imdecode(np.frombuffer(page.screenshot(), np.uint8), cv2.IMREAD_GRAYSCALE))
        centre = [drawn[axis] / drawn["m00"] + 0.5 for axis in ("m10", "m01")]
        assert mapped == pytest.approx(centre, abs=1), style
        assert back == pytest.approx(dot), style
