"""Every track, subtitle and chapter is kept in a written video, or named in a warning."""

from pathlib import Path

import av
import numpy as np
import pytest
from av.stream import Disposition

from tests.sources.servers import ffmpeg

PICTURE = "-f", "lavfi", "-i", "testsrc2=64x48:10:d=2"
CUES = (
    "1\n00:00:00,200 --> 00:00:00,900\nGrüß dich, <i>du</i>\n\n2\n00:00:01,200 --> 00:00:01,900\nTwo\nlines\n"
)


def tone(hertz):
    return "-f", "lavfi", "-i", f"sine={hertz}:d=2"


def maps(count):
    return [word for index in range(count) for word in ("-map", index)]


def pitch_of(path, track):
    sound = np.frombuffer(
        ffmpeg("-i", path, "-map", f"0:a:{track}", "-ac", 1, "-ar", 8000, "-f", "f32le", "-"), "f4"
    )
    return abs(np.fft.rfft(sound[4000:12000])).argmax()


def cues_of(path):
    text = ffmpeg("-copyts", "-i", path, "-f", "srt", "-").decode().replace("\r", "")
    return text.strip()


@pytest.mark.parametrize("result", ["b.mp4", "b.mkv", "b.webm"])
def test_every_sound_track_is_kept_with_its_labels_and_channels(reframe, result):
    labels = "-metadata:s:a:1", "language=fra", "-metadata:s:a:1", "title=Voix"
    choice = "-disposition:a:0", "0", "-disposition:a:1", "default"
    codecs = "-c:a:0", "aac", "-c:a:1", "pcm_s16le", "-ac:a:1", 6
    ffmpeg(*PICTURE, *tone(300), *tone(1000), *maps(3), *codecs, *labels, *choice, "a.mkv")
    assert reframe("a.mkv", "--out", result).stderr == ""
    assert [pitch_of(result, track) for track in (0, 1)] == [300, 1000]
    with av.open(result) as video:
        game, voice = video.streams.audio
        assert (game.codec_context.channels, voice.codec_context.channels, voice.language) == (1, 6, "fra")
        assert "Voix" in voice.metadata.values()
        assert [bool(each.disposition & Disposition.default) for each in (game, voice)] == [False, True]


@pytest.mark.parametrize(
    ("source", "codec", "result"),
    [
        ("a.mp4", "mov_text", "b.mp4"),
        ("a.mp4", "mov_text", "b.mkv"),
        ("a.mkv", "srt", "b.mov"),
        ("a.mkv", "ass", "b.mkv"),
        ("a.mkv", "ass", "b.webm"),
        ("a.mkv", "webvtt", "b.webm"),
    ],
)
def test_subtitles_are_kept_up_to_the_duration(reframe, source, codec, result):
    Path("a.srt").write_text(CUES, "utf-8")
    late = ("-output_ts_offset", 7) if source == "a.mkv" else ()
    ffmpeg(*PICTURE, "-i", "a.srt", "-c:s", codec, "-metadata:s:s", "language=deu", *late, source)
    done = reframe(source, "--duration", 1.5, "--out", result)
    assert (done.returncode, done.stderr) == (0, "")
    assert cues_of(result) == CUES.replace("01,900", "01,500").strip()
    with av.open(result) as video:
        assert video.streams.subtitles[0].language in ("deu", "ger")


def test_cues_that_overlap_are_shown_together_in_mp4(reframe):
    Path("a.srt").write_text(
        "1\n00:00:00,200 --> 00:00:01,500\nOne\n\n2\n00:00:00,200 --> 00:00:01,000\nTwo\n"
    )
    ffmpeg(*PICTURE, "-i", "a.srt", "-c:s", "srt", "a.mkv")
    reframe("a.mkv", "--out", "b.mp4")
    assert (
        cues_of("b.mp4")
        == "1\n00:00:00,200 --> 00:00:01,000\nOne\nTwo\n\n2\n00:00:01,000 --> 00:00:01,500\nOne"
    )


@pytest.mark.parametrize("result", ["b.mp4", "b.mkv"])
def test_chapters_and_the_creation_time_are_kept_and_a_timecode_is_not_missed(reframe, result):
    chapters = (f"[CHAPTER]\nTIMEBASE=1/10\nSTART={n}\nEND={n + 8}\ntitle=From {n}\n" for n in (0, 8, 16))
    Path("a.txt").write_text(";FFMETADATA1\n" + "".join(chapters))
    created = "2020-05-06T07:08:09.000000Z"
    ffmpeg(
        *PICTURE, "-i", "a.txt", "-metadata", f"creation_time={created}", "-timecode", "01:00:00:00", "a.mov"
    )
    assert reframe("a.mov", "--duration", 1.5, "--out", result).stderr == ""
    with av.open(result) as video:
        assert video.metadata["creation_time"] == created
        ends = {
            each["metadata"]["title"]: float(each["end"] * each["time_base"]) for each in video.chapters()
        }
    assert ends == {"From 0": 0.8, "From 8": 1.5}


def test_what_cannot_be_kept_is_named_in_one_warning(reframe):
    Path("font.ttf").write_bytes(b"font")
    attached = "-attach", "font.ttf", "-metadata:s:t", "mimetype=font/ttf"
    many = "-f", "lavfi", "-i", "aevalsrc=" + "|".join(["sin(2*PI*500*t)"] * 16) + ":d=2:s=8000"
    codecs = "-c:a:0", "ac3", "-ac:a:0", 6, "-c:a:1", "pcm_s16le"
    ffmpeg(*PICTURE, *PICTURE, *tone(300), *many, *maps(4), *codecs, *attached, "a.mkv")
    Path("a.mkv").write_bytes(Path("a.mkv").read_bytes().replace(b"A_AC3", b"A_QZ7"))
    (warning,) = reframe("a.mkv", "--out", "b.mp4").stderr.splitlines()
    for loss in ("video track 2 (h264)", "sound track 1 (no decoder)", "16 channels", "1 attached file"):
        assert loss in warning
    assert pitch_of("b.mp4", 0) == 500
    assert "attached" not in reframe("a.mkv", "--out", "b.mkv").stderr
    with av.open("b.mkv") as video:
        assert video.streams[-1].data == b"font"


def test_subtitles_that_are_pictures_fit_only_matroska(reframe):
    with av.open("a.mkv", "w") as video:
        picture = video.add_stream("libx264", 10, width=64, height=48)
        subtitles = video.add_mux_stream("hdmv_pgs_subtitle")
        frame = av.VideoFrame.from_ndarray(np.zeros((48, 64, 3), np.uint8))
        video.mux([*picture.encode(frame), *picture.encode()])
        packet = av.Packet(b"\x80\0\0")  # the end of a display set
        packet.stream = subtitles
        packet.pts = packet.dts = 50
        video.mux(packet)
    assert "without subtitle track 1 (hdmv_pgs_subtitle); a .mkv" in reframe("a.mkv", "--out", "b.mp4").stderr
    assert reframe("a.mkv", "--out", "b.mkv").stderr == ""
    with av.open("b.mkv") as video:
        assert [packet.pts for packet in video.demux(subtitles=0) if packet.size] == [50]
