"""Timestamps that jump are mended in a written video, and real pauses are kept."""

import gc
from pathlib import Path

import av
import pytest

from benchmarks.framing.sync import claps_in
from saccade_server.sources import make_source
from saccade_server.sources.decoding import packet_queue
from tests.sources.servers import ffmpeg

WRAP_S = 2**33 / 90_000


def claps(seconds, *options, rate=48_000):
    """A flash and a tone at 0.4 s past each second."""
    picture = f"color=0x404040:64x48:10:d={seconds},drawbox=c=white:t=fill:enable='between(mod(n,10),4,5)'"
    sound = f"aevalsrc='0.5*sin(2*PI*880*t)*between(mod(t,1),0.4,0.55)':s={rate}:d={seconds}"
    return ffmpeg("-f", "lavfi", "-i", picture, "-f", "lavfi", "-i", sound, "-c:v", "libx264", *options)


def piece(offset_s, codec="aac", rate=48_000):
    return claps(2, "-c:a", codec, "-output_ts_offset", offset_s, "-f", "mpegts", "-", rate=rate)


def assert_claps(path, expected, by_stamps=False):
    flashes, tones, _ = claps_in(Path(path), by_stamps)
    assert flashes == pytest.approx(expected, abs=0.025)  # Matroska delays both for the sound's priming
    assert tones == pytest.approx(flashes, abs=0.025)


@pytest.mark.parametrize("codec", ["aac", "mp2"])
@pytest.mark.parametrize("offsets_s", [(100, 3700), (3000, 1, 3004, 1, 1), (WRAP_S - 2.5, 50)])
def test_joined_pieces_all_play_in_step(reframe, codec, offsets_s):
    Path("a.ts").write_bytes(b"".join(piece(offset_s, codec) for offset_s in offsets_s))
    assert reframe("a.ts", "--out", "b.mp4").returncode == 0
    assert_claps("b.mp4", [second + 0.4 for second in range(2 * len(offsets_s))])


@pytest.mark.parametrize("result", ["b.mp4", "b.mkv"])
def test_an_advert_with_another_sample_rate_plays_at_its_own_speed(reframe, result):
    Path("a.ts").write_bytes(piece(100) + piece(1, rate=32_000) + piece(104))
    reframe("a.ts", "--out", result)
    assert_claps(result, [second + 0.4 for second in range(6)], by_stamps=True)


@pytest.mark.parametrize("source", ["a.ts", "a.m3u8", "a.mkv"])
def test_a_pause_in_the_picture_is_kept_while_the_sound_goes_on(reframe, source):
    claps(15, "-filter:v", "select='not(between(t,1,13.9))'", "-vsync", "vfr", "-c:a", "aac", source)
    reframe(source, "--out", "b.mp4")
    flashes, tones, _ = claps_in(Path("b.mp4"))
    assert flashes == pytest.approx([0.4, 14.4], abs=0.01)
    assert tones == pytest.approx([second + 0.4 for second in range(15)], abs=0.03)
    with make_source(source) as silent:
        assert [timed.t for timed in silent][-1] == pytest.approx(14.9)


@pytest.mark.parametrize("gap_s", [8, 3600])
def test_a_recording_that_was_paused_keeps_its_times(reframe, gap_s):
    later = f"PTS+gte(T,1)*{gap_s}/TB"
    claps(
        2,
        "-vf",
        f"setpts='{later}'",
        "-af",
        f"asetpts='{later}'",
        "-vsync",
        "vfr",
        "-c:a",
        "pcm_s16le",
        "a.mkv",
    )
    reframe("a.mkv", "--out", "b.mp4")
    assert_claps("b.mp4", [0.4, gap_s + 1.4], by_stamps=gap_s > 600)


def test_sound_from_long_before_the_first_key_frame_is_left_out(reframe):
    claps(6, "-filter:v", "select='gte(t,4)'", "-vsync", "vfr", "-c:a", "aac", "a.ts")
    reframe("a.ts", "--out", "b.mkv")
    assert_claps("b.mkv", [0.4, 1.4])
    with av.open("b.mkv") as video:
        assert video.duration / av.time_base == pytest.approx(2, abs=0.1)


def test_the_sound_of_a_long_still_waits_on_disk(tmp_path, monkeypatch):
    path = tmp_path / "a.mkv"
    ffmpeg(
        "-f",
        "lavfi",
        "-i",
        "color=s=64x48:d=0.1",
        "-f",
        "lavfi",
        "-i",
        "sine=d=60",
        "-c:a",
        "pcm_s16le",
        path,
    )
    with av.open(path) as video:
        expected = [(packet.pts, hash(bytes(packet))) for packet in video.demux(audio=0) if packet.size]
    monkeypatch.setattr(packet_queue, "MAX_HELD_BYTES", 20_000)

    def packets_alive():
        gc.collect()
        return sum(type(each) is av.Packet for each in gc.get_objects())

    before = packets_alive()
    with make_source(str(path), extras=True) as source:
        list(source)
        assert 0 < packets_alive() - before < 100
        assert [(packet.pts, hash(bytes(packet))) for packet in source.take_tracks()] == expected
