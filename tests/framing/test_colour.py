"""Written videos look like their sources: HDR, colour spaces and interlacing."""

import av
import numpy as np
import pytest
from av.video.reformatter import Interpolation

from saccade_server.framing.layouts import filling
from saccade_server.outputs.pictures.yuv import for_encoder
from saccade_server.sources import make_source
from saccade_server.sources.decoding.frame import samples
from tests.sources.servers import ffmpeg

EXACT = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT
HDR = {"arib-std-b67": 18, "smpte2084": 16}
ORANGE = 200, 110, 60
GREEN = 40, 190, 70


def frames_of(path):
    with av.open(path) as video:
        return list(video.decode(video=0))


def flat(colour, size="128x96"):
    return "-f", "lavfi", "-i", f"color=0x{bytes(colour).hex()}:{size}:25:d=0.12,format=rgb24"


def shown(frame):
    """The median RGB of the right half, by the frame's tags."""
    picture = frame.to_ndarray(format="rgb24", interpolation=EXACT, threads=1)
    return np.median(picture[::4, frame.width // 2 :: 4], axis=(0, 1))


def write_hdr(name, curve, *options):
    """Orange, with the left half white. Both lie within ordinary video's range."""
    to_hdr = f"zscale=pin=709:tin=709:m=2020_ncl:p=2020:t={curve}:npl=203:r=tv,format=yuv420p10le"
    tags = "-colorspace", "bt2020nc", "-color_primaries", "bt2020", "-color_trc", curve
    ffmpeg(*flat(ORANGE), "-vf", f"drawbox=w=64:c=white:t=fill,format=gbrp,{to_hdr}", *tags, *options, name)


@pytest.mark.parametrize(
    ("curve", "result", "codec", "size"),
    [
        ("arib-std-b67", "b.mp4", "hevc", "128x96"),
        ("smpte2084", "b.mkv", "hevc", "64x48"),
    ],
)
def test_hdr_keeps_its_depth_its_tags_and_its_levels(reframe, curve, result, codec, size):
    write_hdr("a.mp4", curve)
    done = reframe("a.mp4", "--size", size, "--out", result)
    assert (done.returncode, done.stderr) == (0, "")
    before, after = frames_of("a.mp4")[0], frames_of(result)[0]
    assert after.format.name == "yuv420p10le"
    assert (after.colorspace, after.color_primaries, after.color_trc) == (9, 9, HDR[curve])
    for index in range(3):
        levels = [int(samples(frame, index, 10)[4, -5]) for frame in (before, after)]
        assert np.ptp(levels) <= 4
    with av.open(result) as video:
        assert video.streams.video[0].codec_context.name == codec
        assert result != "b.mp4" or video.streams.video[0].codec_tag == "hvc1"


@pytest.mark.parametrize("curve", HDR)
def test_mirrored_hdr_stays_hdr_unless_it_is_drawn_on(analyze, curve):
    write_hdr("a.mp4", curve)
    with av.open("a.mp4") as plain, av.open("mirrored.mp4", "w") as mirrored:
        stream = mirrored.add_stream_from_template(plain.streams.video[0])
        stream.set_display_rotation(180, hflip=True)
        for packet in (packet for packet in plain.demux() if packet.size):
            packet.stream = stream
            mirrored.mux(packet)
    analyze("mirrored.mp4", "--render", "drawn.mp4", "--fovea-video", "fovea.mp4")
    fovea, drawn = frames_of("fovea.mp4")[0], frames_of("drawn.mp4")[0]
    assert (fovea.format.name, fovea.color_trc) == ("yuv420p10le", HDR[curve])
    assert (drawn.format.name, drawn.color_primaries, drawn.color_trc) == ("yuv420p", 1, 1)
    assert shown(drawn) == pytest.approx(ORANGE, abs=8)
    assert 210 < drawn.to_ndarray(format="gray")[4, 4] < 240  # room is left for highlights


def test_a_live_output_can_have_hdr_tone_mapped(tmp_path):
    write_hdr(tmp_path / "a.mp4", "arib-std-b67")
    with make_source(str(tmp_path / "a.mp4")) as source:
        picture = for_encoder(source.read().frame, filling((0, 0, 128, 96), (63, 47)), (63, 47), sdr=True)
    assert (picture.format.name, picture.color_trc) == ("yuv420p", 1)
    assert shown(picture) == pytest.approx(ORANGE, abs=8)


def test_mastering_metadata_is_kept_or_named(reframe):
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
    params = f"log-level=none:master-display={display}:max-cll=900,300"
    write_hdr("a.mp4", "smpte2084", "-c:v", "libx265", "-x265-params", params)
    assert reframe("a.mp4", "--out", "b.mp4").stderr == ""
    before, after = frames_of("a.mp4")[0], frames_of("b.mp4")[0]
    for name in ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL"):
        assert bytes(after.side_data[name]) == bytes(before.side_data[name])
    assert "without HDR (it is tone-mapped)" in reframe("a.mp4", "--out", "b.webm").stderr
    assert shown(frames_of("b.webm")[0]) == pytest.approx(ORANGE, abs=8)


@pytest.mark.parametrize(
    ("size", "conversion", "options", "new_size"),
    [
        ("1280x720", "out_color_matrix=bt709", "-pix_fmt yuv420p", "128x72"),
        ("1280x536", "out_color_matrix=bt709", "-pix_fmt yuv420p", "128x54"),
        ("1280x720", "out_color_matrix=bt709", "-pix_fmt uyvy422 -c:v rawvideo", "128x72"),
        ("128x72", "out_color_matrix=bt601", "-pix_fmt yuv420p", "1280x720"),
        ("128x72", "out_range=pc", "-pix_fmt yuv420p10le -color_range pc", "128x72"),
        ("128x72", "out_range=pc", "-pix_fmt yuvj422p -c:v mjpeg", "128x72"),
        ("128x72", "", "-c:v libx264rgb", "1280x720"),
    ],
)
def test_colours_survive_a_change_of_size(analyze, size, conversion, options, new_size):
    ffmpeg(*flat(GREEN, size), "-vf", f"scale=iw:ih:{conversion}", *options.split(), "a.mov")
    done = analyze("a.mov", "--fovea-video", "b.mp4", "--fovea-size", new_size, "--render", "c.mp4")
    assert done.returncode == 0, done.stderr
    for frame in (frames_of("b.mp4")[0], frames_of("c.mp4")[0]):
        assert frame.colorspace in (1, 5, 6)
        assert shown(frame) == pytest.approx(GREEN, abs=5)


def test_a_broadcast_that_changes_its_colour_space_keeps_its_colours(reframe, tmp_path):
    pieces = [
        ffmpeg(
            *flat(GREEN), "-vf", f"scale=out_color_matrix={matrix},format=yuv420p", *tags, "-f", "mpegts", "-"
        )
        for matrix, tags in (("bt709", ("-colorspace", "bt709")), ("bt601", ("-colorspace", "bt470bg")))
    ]
    (tmp_path / "a.ts").write_bytes(b"".join(pieces))
    reframe("a.ts", "--out", "b.mp4")
    assert shown(frames_of("b.mp4")[-1]) == pytest.approx(GREEN, abs=5)


def moving_bar(order, *options):
    """Eight frames of a bar that moves 8 pixels a field, and is 16 further on in each frame."""
    bar = "nullsrc=192x96:50:d=0.32,geq=lum='40+160*between(X-8*N,16,47)':cb=128:cr=128"
    weave = f"interlace={order}:lowpass=0" if order else "framestep=2"
    flags = ("-flags", "+ildct+ilme", "-top", int(order == "tff")) if order else ()
    return ffmpeg("-f", "lavfi", "-i", bar, "-vf", weave, *flags, *options, "-")


def left_edges(frame):
    return (frame.to_ndarray(format="gray")[8:-8] > 125).argmax(axis=1)


@pytest.mark.parametrize(
    ("orders", "options"),
    [
        (["tff"], "-c:v libx264 -f matroska"),
        (["bff"], "-c:v mpeg2video -q:v 2 -f mpegts"),
        (["bff"], "-c:v ffv1 -pix_fmt yuv411p -f matroska"),
        (["tff"], "-c:v huffyuv -pix_fmt yuv422p -field_order tt -f matroska"),
        ([None, "tff", None, "bff"], "-c:v libx264 -f mpegts"),
    ],
)
def test_interlaced_video_is_written_without_combs_at_the_same_times(reframe, tmp_path, orders, options):
    (tmp_path / "a.mkv").write_bytes(b"".join(moving_bar(order, *options.split()) for order in orders))
    with make_source("a.mkv") as source:
        times = [timed.t for timed in source]
    assert max(np.ptp(left_edges(frame)) for frame in frames_of("a.mkv")) >= 7
    assert reframe("a.mkv", "--out", "b.mp4").returncode == 0
    frames = frames_of("b.mp4")
    assert [frame.time for frame in frames] == pytest.approx(times, abs=1e-4)
    for index, frame in enumerate(frames):
        assert left_edges(frame) == pytest.approx(16 + 16 * (index % 8), abs=2)


def test_writing_a_video_does_not_change_the_events(analyze, tmp_path):
    (tmp_path / "a.ts").write_bytes(moving_bar("tff", "-f", "mpegts"))
    assert analyze("a.ts", "--render", "b.mp4").events("gaze") == analyze("a.ts").events("gaze")
    assert max(np.ptp(left_edges(frame)[:8]) for frame in frames_of("b.mp4")[:1]) <= 2
