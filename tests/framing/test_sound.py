from pathlib import Path

import av
import pytest

from benchmarks.framing.sync import claps_in, write_claps
from tests.media import moving_square, write_video

CLAPS = [0.5, 2.5]


def codec_of(path):
    with av.open(path) as video:
        return video.streams.audio[0].codec_context.codec.canonical_name


@pytest.mark.parametrize(
    ("source", "codec", "rate", "layout", "result", "written"),
    [
        ("a.mp4", "aac", 44_100, "stereo", "b.mp4", "aac"),
        ("a.mp4", "aac", 44_100, "stereo", "b.mkv", "aac"),
        ("a.mp4", "aac", 44_100, "5.1", "b.webm", "opus"),
        ("a.ts", "aac", 48_000, "mono", "b.mp4", "aac"),
        ("a.ts", "aac", 48_000, "mono", "b.mkv", "aac"),
        ("a.ts", "ac3", 48_000, "5.1(side)", "b.mp4", "aac"),
        ("a.mkv", "libopus", 48_000, "stereo", "b.mkv", "opus"),
        ("a.mkv", "libopus", 48_000, "stereo", "b.mov", "aac"),
        ("a.mkv", "libmp3lame", 44_100, "stereo", "b.mp4", "mp3"),
        ("a.mkv", "libmp3lame", 8_000, "mono", "b.mp4", "aac"),
        ("a.mov", "pcm_mulaw", 8_000, "mono", "b.mp4", "aac"),
        ("a.mkv", "pcm_s16le", 48_000, "stereo", "b.mov", "pcm_s16le"),
        ("a.mov", "pcm_s16le", 48_000, "stereo", "b.mp4", "aac"),
    ],
)
def test_sound_stays_in_step_with_an_uneven_picture(reframe, source, codec, rate, layout, result, written):
    write_claps(Path(source), 3, CLAPS, codec, rate, layout)
    done = reframe(source, "--aspect", "9:16", "--out", result)
    assert (done.returncode, done.stderr) == (0, "")
    flashes, tones, end_s = claps_in(Path(result))
    assert flashes == pytest.approx(CLAPS, abs=0.03)
    assert tones == pytest.approx(flashes, abs=0.025)
    assert end_s == pytest.approx(3, abs=0.15)
    assert codec_of(result) == written


@pytest.mark.parametrize("codec", ["aac", "pcm_s16le"])
def test_sound_that_starts_late_and_drops_out_keeps_its_time(reframe, codec):
    write_claps(Path("a.mkv"), 3, CLAPS, codec, heard=[(0.3, 1.0), (2.0, 3.0)])
    reframe("a.mkv", "--out", "b.mp4")
    flashes, tones, _ = claps_in(Path("b.mp4"), by_stamps=codec == "aac")
    assert tones == pytest.approx(flashes, abs=0.025)


@pytest.mark.parametrize("codec", ["aac", "pcm_s16le"])
def test_every_video_of_a_run_has_the_sound_up_to_the_duration(analyze, codec):
    write_claps(Path("a.mkv"), 6, CLAPS, codec)
    analyze("a.mkv", "--duration", 2, "--render", "b.mp4", "--fovea-video", "c.webm")
    for name in ("b.mp4", "c.webm"):
        flashes, tones, end_s = claps_in(Path(name))
        assert (*flashes, *tones, end_s) == pytest.approx((0.5, 0.5, 2), abs=0.04)


def test_damaged_sound_becomes_silence(reframe):
    write_claps(Path("a.mkv"), 3, CLAPS, "aac")
    with av.open("a.mkv") as whole, av.open("bad.mkv", "w") as bad:
        streams = [bad.add_stream_from_template(stream) for stream in whole.streams]
        for packet in (packet for packet in whole.demux() if packet.size):
            if packet.stream.type == "audio" and 1000 < packet.pts < 1800:
                packet.update(b"\xff" * packet.size)
            packet.stream = streams[packet.stream.index]
            bad.mux(packet)
    assert reframe("bad.mkv", "--out", "b.webm").returncode == 0
    flashes, tones, _ = claps_in(Path("b.webm"))
    assert tones == pytest.approx(flashes, abs=0.025)


def test_a_silent_video_gets_no_sound_track(reframe):
    reframe(write_video("a.mp4", moving_square(3)), "--out", "b.mp4")
    with av.open("b.mp4") as video:
        assert [stream.type for stream in video.streams] == ["video"]
