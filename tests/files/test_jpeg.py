import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server import Config, Eye
from saccade_server.files import jpeg_codec
from saccade_server.files.frame import Frame
from saccade_server.files.jpeg import WARY_FRAMES, JpegStream
from saccade_server.geometry import Box
from saccade_server.tracking.ncc import patch_of
from saccade_server.vision.lattice import Lattice
from tests.faces import room, scene_with
from tests.jpegs import DAMAGE, QUIRKS, decoded, encoded, overwritten
from tests.support import backdrop
from tests.tracking.watching import talking

SMALL = encoded(backdrop(200, 120))
HD = encoded(backdrop(1280, 720))


class Camera(JpegStream):
    def __init__(self, lazy=True):
        self.broken = []
        super().__init__(lambda: self.broken.append(1), lazy)


@pytest.fixture
def decodes(monkeypatch):
    """The shape of each picture that libjpeg gives."""
    simplejpeg = pytest.importorskip("simplejpeg")
    shapes, decode = [], simplejpeg.decode_jpeg

    def spy(*arguments, **options):
        shapes.append(np.atleast_3d(options["buffer"]).shape)
        return decode(*arguments, **options)

    monkeypatch.setattr(simplejpeg, "decode_jpeg", spy)
    return shapes


@pytest.mark.parametrize("quirk", QUIRKS)
def test_a_webcams_quirks_change_no_pixel_and_print_nothing(quirk, capfd):
    camera = Camera()
    for _ in range(2):  # the second is not decoded until it is read
        frame = camera.frame(QUIRKS[quirk](SMALL))
        np.testing.assert_array_equal(frame.pixels, decoded(SMALL))
    assert not camera.broken and capfd.readouterr() == ("", "")
    assert frame.jpeg.startswith(b"\xff\xd8\xff\xdb") and frame.jpeg.endswith(b"\xff\xd9")
    assert frame.jpeg.count(b"\xff\xc4") == 4


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_broken_frame_is_counted_and_skipped(damage, capfd):
    camera = Camera(lazy=False)
    frames = [camera.frame(jpeg) for jpeg in (SMALL, DAMAGE[damage](SMALL), SMALL)]
    assert [frame is None for frame in frames] == [False, True, False]
    assert len(camera.broken) == 1 and capfd.readouterr() == ("", "")


def test_damage_that_shows_only_on_reading_repeats_the_last_picture_and_makes_the_stream_wary():
    camera, other = Camera(), encoded(backdrop(200, 120)[::-1])
    camera.frame(SMALL)
    late = camera.frame(overwritten(other))
    assert not camera.broken
    np.testing.assert_array_equal(late.pixels, decoded(SMALL))
    assert len(camera.broken) == 1
    assert camera.frame(overwritten(other)) is None
    for _ in range(WARY_FRAMES):
        camera.frame(SMALL)
    assert camera.frame(overwritten(other)) is not None


@given(st.lists(st.tuples(st.integers(0, len(SMALL) - 1), st.integers(0, 255)), max_size=4), st.booleans())
def test_any_damage_gives_a_whole_picture_or_is_counted(changes, in_header):
    data, camera = bytearray(SMALL), Camera()
    for at, value in changes:
        data[at % 630 if in_header else at] = value
    camera.frame(SMALL)
    frame = camera.frame(data)
    if frame is None:
        assert len(camera.broken) == 1
    else:
        assert frame.plane.shape == frame.pixels.shape[:2] == (frame.height, frame.width)


@pytest.mark.parametrize("size", [(1280, 720), (1921, 1081), (720, 1283), (3840, 2160), (640, 480)])
def test_stages_read_the_same_from_reduced_grey_as_from_the_whole_picture(size):
    jpeg = encoded(
        cv2.resize(backdrop(160, 120), size, interpolation=cv2.INTER_CUBIC), cv2.IMWRITE_JPEG_QUALITY, 98
    )
    frame = Camera().frame(jpeg)
    whole = Frame(cv2.cvtColor(decoded(jpeg), cv2.COLOR_BGR2GRAY))
    lattice = Lattice(*size)
    ours, exact = lattice.zeros(np.uint8), lattice.zeros(np.uint8)
    for two_rows in (False, True):
        lattice.sample(frame, ours, two_rows)
        lattice.sample(whole, exact, two_rows)
        assert cv2.absdiff(ours, exact)[:, : lattice.columns].mean() < 2
    for box in (Box(300.5, 200, 30, 40), Box(301, 200.25, 190, 230)):
        assert abs(patch_of(frame, box) - patch_of(whole, box)).mean() < 0.7
    small = frame.resized(101, 53, 501, 453, (64, 64))
    assert cv2.absdiff(small, Frame(decoded(jpeg)).resized(101, 53, 501, 453, (64, 64))).mean() < 2


def test_without_simplejpeg_the_pictures_are_the_same_and_a_cut_off_frame_is_skipped(monkeypatch):
    def readings():
        frame = Camera().frame(QUIRKS["no tables"](encoded(backdrop(1281, 721))))
        return frame.reduced(2)[0], frame.resized(0, 0, 1281, 721, (64, 36)), frame.plane, frame.pixels

    usual = readings()
    monkeypatch.setattr(jpeg_codec, "simplejpeg", None)
    for one, other in zip(usual, readings(), strict=True):
        np.testing.assert_array_equal(one, other)
    assert Camera().frame(DAMAGE["cut off"](SMALL)) is None


def test_a_small_face_is_read_at_full_resolution(decodes):
    frame = Camera().frame(HD)
    patch_of(frame, Box(300, 200, 100, 120))
    assert decodes == [(360, 640, 1)]
    patch_of(frame, Box(300, 200, 30, 36))
    assert decodes[1:] == [(720, 1280, 1)]


def test_a_camera_that_turns_grey_at_night_still_gives_three_channels():
    jpeg = encoded(backdrop(1280, 720)[..., 0])
    frame = Camera().frame(jpeg)
    np.testing.assert_array_equal(frame.pixels, np.dstack([decoded(jpeg)] * 3))
    assert frame.resized(0, 0, 1280, 720, (32, 18)).shape == (18, 32, 3)


def test_padding_at_the_end_costs_no_second_pass(decodes):
    frame = Camera().frame(QUIRKS["zeros before the end"](HD))
    assert len(decodes) == 1
    np.testing.assert_array_equal(frame.reduced(2)[0], Camera().frame(HD).reduced(2)[0])


def test_a_little_padding_at_restart_markers_is_accepted_but_hides_no_loss():
    jpeg = encoded(backdrop(640, 480), cv2.IMWRITE_JPEG_RST_INTERVAL, 40)
    padded = jpeg.replace(b"\xff\xd0", bytes(12) + b"\xff\xd0")
    np.testing.assert_array_equal(Camera().frame(padded).plane, Camera().frame(jpeg).plane)
    assert Camera().frame(jpeg[: len(jpeg) // 2] + bytes(9000) + jpeg[-2:]) is None
    assert Camera().frame(padded[: len(jpeg) // 2]) is None
    losses = [jpeg[:at] + jpeg[at + 1000 :] for at in range(1000, len(jpeg) - 2000, len(jpeg) // 40)]
    assert np.mean([Camera().frame(loss) is None for loss in losses]) > 0.9


def test_the_stand_in_is_the_newest_whole_picture_whatever_the_order_of_reading():
    camera = Camera()
    jpegs = [encoded(backdrop(200, 120) // 2 + shade) for shade in (0, 16, 32, 48)]
    _, older, newer = map(camera.frame, jpegs[:3])
    assert older.seems_unchanged and newer.seems_unchanged
    assert newer.plane.mean() > older.plane.mean()
    np.testing.assert_array_equal(camera.frame(overwritten(jpegs[3])).pixels, decoded(jpegs[2]))


def test_a_run_that_must_repeat_gets_the_same_grey_whatever_was_read_before():
    camera = Camera(lazy=False)
    for _ in range(30):
        frame = camera.frame(HD)
        np.testing.assert_array_equal(frame.reduced(2)[0], Camera().frame(HD).reduced(2)[0])
        assert frame.pixels.ndim == 3


def test_resting_faces_are_read_only_as_often_as_the_retina_reads(decodes):
    camera, eye = Camera(), Eye()
    jpeg = encoded(scene_with(room(1280, 720), (600, 300, 110)))
    glances = [eye.step(camera.frame(jpeg), index / 30) for index in range(300)]
    assert all(len(glance.subjects) == 1 for glance in glances[150:])
    assert sum(shape[2] == 1 for shape in decodes) < 200


def test_a_quiet_scene_is_decoded_in_reduced_grey_and_only_as_often_as_the_retina_reads(decodes):
    camera, eye = Camera(), Eye(Config(faces=False, when_still="rest"))
    glances = [eye.step(camera.frame(HD), index / 30) for index in range(120)]
    assert set(decodes) == {(360, 640, 1)} and 55 < len(decodes) < 70
    left, top, side, _ = glances[-2].fovea_box
    for glance in glances[-2:]:
        np.testing.assert_array_equal(glance.fovea, decoded(HD)[top : top + side, left : left + side])


def test_a_cut_is_seen_on_its_own_frame():
    for cut_at in (60, 61):
        camera, eye = Camera(), Eye(Config(faces=False, when_still="rest"))
        for index in range(cut_at):
            eye.step(camera.frame(HD), index / 30)
        assert eye.step(camera.frame(encoded(room(1280, 720))), cut_at / 30).camera.cut


def test_colour_that_every_frame_needs_is_decoded_once_with_no_grey_before_it(decodes):
    camera = Camera()
    for _ in range(30):
        del decodes[:]
        frame = camera.frame(HD)
        grey, _ = frame.reduced(3)
        np.testing.assert_array_equal(frame.pixels, decoded(HD))
    assert decodes == [(720, 1280, 3)]
    assert cv2.absdiff(grey, Camera().frame(HD).reduced(3)[0]).mean() < 1
    for _ in range(60):
        camera.frame(HD).reduced(3)
    assert decodes[-1] == (360, 640, 1)


def test_faces_in_jpegs_are_followed_and_their_speech_is_seen():
    camera, eye, wall = Camera(), Eye(), room(1280, 720)
    for index in range(120):
        t = index / 30
        x = 300 + 200 * max(t - 3, 0)
        picture = scene_with(wall, (x, 300, 110), (900, 300, 110, talking(t)))
        glance = eye.step(camera.frame(encoded(picture)), t)
        if t > 1:
            walker, speaker = sorted(glance.subjects, key=lambda subject: subject.x)
            assert abs(walker.x - x) < 20
    assert speaker.speaking > 0.5 > walker.speaking and glance.subject == speaker.id
