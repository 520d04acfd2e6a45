import io
import struct
import zlib

import cv2
import numpy as np
import pytest
from PIL import Image

from saccade_server.errors import InputError
from saccade_server.files.images import decode_image, is_animation, natural_order, read_image
from tests.support import backdrop

COLOUR = backdrop(48, 32)
GREY = cv2.cvtColor(COLOUR, cv2.COLOR_BGR2GRAY)
PICTURE = Image.fromarray(COLOUR[..., ::-1])


@pytest.mark.parametrize(
    ("suffix", "stored", "expected"),
    [
        (".png", COLOUR, COLOUR),
        (".bmp", COLOUR, COLOUR),
        (".ppm", COLOUR, COLOUR),
        (".png", GREY, GREY),
        (".png", GREY.astype(np.uint16) * 257, GREY),
        (".pgm", GREY.astype(np.uint16) * 257, GREY),
        (".png", COLOUR.astype(np.uint16) * 257, COLOUR),
        (".tif", COLOUR.astype(np.uint16) * 257, COLOUR),
        (".tif", np.rint(GREY * (4095 / 255)).astype(np.uint16), GREY),
        (".tif", GREY.astype(np.float32) / 255, GREY),
        (".png", cv2.cvtColor(COLOUR, cv2.COLOR_BGR2BGRA), COLOUR),
        (".png", COLOUR[:1, :1], COLOUR[:1, :1]),
    ],
)
def test_every_depth_and_layout_gives_the_same_pixels(tmp_path, suffix, stored, expected):
    path = tmp_path / f"é %d{suffix.upper()}"
    path.write_bytes(cv2.imencode(suffix, stored)[1])
    np.testing.assert_array_equal(read_image(path), expected, strict=True)


@pytest.mark.parametrize(
    ("mode", "name"), [("CMYK", "a.jpg"), ("P", "a.gif"), ("RGB", "a.webp"), ("RGB", "a.avif")]
)
def test_lossy_kinds_keep_their_colours(tmp_path, mode, name):
    PICTURE.convert(mode, palette=Image.Palette.ADAPTIVE).save(tmp_path / name, quality=95)
    assert cv2.absdiff(read_image(tmp_path / name), COLOUR).mean() < 3


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif", "a.webp"])
@pytest.mark.parametrize(("orientation", "turn"), [(3, 180), (6, 90), (8, 270)])
def test_exif_orientation_is_undone(tmp_path, name, orientation, turn):
    exif = Image.Exif()
    exif[0x0112] = orientation
    PICTURE.rotate(turn, expand=True).save(tmp_path / name, exif=exif, quality=95)
    assert cv2.absdiff(read_image(tmp_path / name), COLOUR).mean() < 3


@pytest.mark.parametrize("ink", [0, 255])
def test_a_drawing_held_only_in_alpha_stays_visible(tmp_path, ink):
    icon = np.full((8, 8, 4), ink, np.uint8)
    icon[..., 3] = np.eye(8) * 255
    Image.fromarray(icon).save(tmp_path / "icon.png")
    np.testing.assert_array_equal(
        read_image(tmp_path / "icon.png")[..., 0], np.where(np.eye(8), ink, 255 - ink)
    )
    np.testing.assert_array_equal(read_image(tmp_path / "icon.png", keep_alpha=True), icon)


@pytest.mark.parametrize("side", [2000, 12_000, 60_000])
def test_size_is_refused_from_the_header_alone(side, recwarn):
    data = bytearray(cv2.imencode(".png", GREY)[1])
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    with pytest.raises(InputError, match="more than 1,000,000 pixels"):
        decode_image(bytes(data), max_pixels=1_000_000)
    assert not recwarn


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
def test_a_cut_off_picture_is_refused_quietly(suffix, capfd):
    data = cv2.imencode(suffix, backdrop(160, 120))[1].tobytes()
    with pytest.raises(InputError, match="cut-off"):
        decode_image(data[: len(data) // 2])
    assert capfd.readouterr().err == ""


def test_postscript_is_no_picture():
    file = io.BytesIO()
    PICTURE.save(file, "EPS")
    with pytest.raises(InputError, match="not a picture"):
        decode_image(file.getvalue())


def test_a_photo_with_a_depth_map_is_not_an_animation(tmp_path):
    PICTURE.save(tmp_path / "a.jpg", "MPO", save_all=True, append_images=[PICTURE])
    assert not is_animation(tmp_path / "a.jpg")


def test_natural_order():
    assert natural_order(["f10", "F2", "f²", "f1", "a", "9"]) == ["9", "a", "f1", "F2", "f10", "f²"]
