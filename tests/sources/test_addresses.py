"""Videos, playlists and broadcasts at an address, and why one may give nothing."""

import shutil
import socket
import traceback
from itertools import islice, pairwise

import numpy as np
import pytest

from saccade_server.errors import SourceError
from saccade_server.sources import make_source
from saccade_server.sources.clocks import ArrivalClock
from saccade_server.sources.network import stream
from tests.serving import eventually
from tests.sources.servers import broadcasting, ffmpeg, web
from tests.support import free_port, saccade


def seen(spec, **how):
    """Each frame's time and bytes, and the warning."""
    with make_source(str(spec), **how) as source:
        return [(frame.t, frame.image.tobytes()) for frame in source], source.warning


def refusal(spec, **how):
    with pytest.raises(SourceError) as caught:
        seen(spec, **how)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value, limit=0))
    return str(caught.value)


@pytest.mark.parametrize("ranges", [False, True])
@pytest.mark.parametrize(
    "name",
    ["end.mp4", "start.mp4", "clip.mkv", "clip.ts", "bare.h264", "list.m3u8", "mp4.m3u8", "encrypted.m3u8"],
)
def test_an_address_gives_what_the_file_gives(footage, name, ranges):
    with web(footage, ranges=ranges) as site:
        assert seen(f"{site}/{name}") == seen(footage / "clip.mkv")


def test_playlists_with_byte_ranges_a_login_a_redirection_or_no_ending(footage):
    shutil.copy(footage / "list.m3u8", footage / "playlist")
    (footage / "main.m3u8").write_text("#EXTM3U\r\n#EXT-X-STREAM-INF:BANDWIDTH=1000\r\nlist.m3u8\r\n")
    with web(footage, ranges=True) as site:
        login = site.replace("://", "://me:open%2Dsesame@")
        moved = f"{site}/to/{site}/mp4.m3u8/moved.m3u8"
        plain = (f"{site}/{name}" for name in ("ranges.m3u8", "playlist", "main.m3u8"))
        for url in (*plain, f"{login}/secret/list.m3u8", moved):
            assert seen(url) == seen(footage / "clip.mkv"), url


def test_a_lost_segment_is_skipped_with_a_warning(footage):
    (footage / "gap.m3u8").write_text((footage / "list.m3u8").read_text().replace("list2", "absent"))
    with web(footage) as site:
        frames, warning = seen(f"{site}/gap.m3u8")
    assert len(frames) < 45 and frames[-1][0] == 1.96 and "damaged" in warning


@pytest.mark.parametrize("name", ["start.mp4", "clip.mkv", "clip.ts", "bare.mjpeg"])
def test_a_download_that_breaks_off_warns_like_a_cut_file(footage, name):
    with web(footage) as site:
        frames, warning = seen(f"{site}/half/{name}")
    assert 10 < len(frames) < 50
    assert warning.startswith(f"{site}/half/{name} is cut off")


def test_nothing_from_afar_opens_a_local_file(footage):
    local = f"file://{footage}/list"
    (footage / "theft.m3u8").write_text((footage / "list.m3u8").read_text().replace("\nlist", f"\n{local}"))
    (footage / "theft.mp4").write_text(f"ffconcat version 1.0\nfile {local}0.ts\n")
    with web(footage) as site:
        for path in ("theft.m3u8", "theft.mp4", f"to/{local}0.ts"):
            assert "which is not read" in refusal(f"{site}/{path}")


def test_a_playlist_on_disk_reads_only_its_own_folder_and_only_under_its_own_name(footage, tmp_path):
    assert seen(footage / "list.m3u8") == seen(footage / "clip.mkv")
    text = (footage / "list.m3u8").read_text().replace("\nlist", f"\n{footage}/list")
    for name in ("away.m3u8", "away.mp4"):
        (tmp_path / name).write_text(text)
    shutil.copy(footage / "clip.ts", tmp_path)
    for name in ("joined.ffconcat", "joined.mp4"):
        (tmp_path / name).write_text("ffconcat version 1.0\nfile clip.ts\n")
    for name in ("away.m3u8", "away.mp4", "joined.mp4"):
        assert "not read" in refusal(tmp_path / name)
    assert len(seen(tmp_path / "joined.ffconcat")[0]) == 50


@pytest.mark.parametrize("ending", ["", "?list.m3u8"])
@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("secret/clip.ts", "wrong password"),
        ("secret/list.m3u8", "wrong password"),
        ("absent.mp4", "not found"),
        ("absent.m3u8", "not found"),
        ("", "web page"),
    ],
)
def test_a_web_server_s_refusal_is_named(footage, path, cause, ending, capfd):
    with web(footage) as site:
        assert cause in refusal(f"{site.replace('://', '://me:hunter2@')}/{path}{ending}")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("status", "cause"), [(403, "forbids"), (503, "error 503")])
def test_other_statuses_are_named(footage, status, cause):
    with web(footage) as site:
        assert cause in refusal(f"{site}/status/{status}")


@pytest.mark.parametrize(
    "form", ["rtsp://{}/a", "http://{}/a", "https://{}/a", "http://{}/a.m3u8", "rtmp://{}/a/b"]
)
def test_a_closed_port_and_a_mute_one_are_told_apart(form, monkeypatch):
    monkeypatch.setattr(stream, "OPEN_TIMEOUT_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = form.format(f"me:hunter2@127.0.0.1:{mute.getsockname()[1]}")
        assert "timed out" in refusal(url)
    assert "refused" in refusal(url)


def test_ffmpeg_s_messages_can_be_shown_and_hide_the_password(footage, monkeypatch):
    monkeypatch.setenv("SACCADE_FFMPEG_LOGLEVEL", "56")
    with web(footage) as site:
        done = saccade("analyze", f"{site.replace('://', '://me:hunter2@')}/secret/clip.ts?token=hunter2")
    assert "ffmpeg: tcp: " in done.stderr and "wrong password" in done.stderr
    assert "hunter2" not in done.stderr and "Basic" not in done.stderr


@pytest.mark.parametrize(
    ("sender", "receiver"),
    [
        ("-f flv -listen 1 rtmp://{}/live/yard", "rtmp://{}/live/yard"),
        ("-f mpegts udp://{}?pkt_size=1316", "udp://{}"),
        ("-f mpegts srt://{}?mode=listener&passphrase=open-sesame", "srt://{}?passphrase=open-sesame"),
        ("-f h264 tcp://{}?listen=1", "tcp://{}"),
    ],
    ids=["rtmp", "udp", "srt", "tcp"],
)
def test_a_broadcast_is_live_and_its_end_is_a_fault(footage, sender, receiver, monkeypatch):
    def opens():
        try:
            source.open()
        except SourceError:
            return False
        return True

    place, pictures = f"127.0.0.1:{free_port()}", {image for _, image in seen(footage / "clip.mkv")[0]}
    monkeypatch.setattr(stream, "READ_TIMEOUT_S", 1.5)
    source = make_source(receiver.format(place))
    with broadcasting(footage / "start.mp4", *sender.format(place).split()) as sending:
        eventually(opens)
        frames = list(islice(source, 10))
        assert source.live and frames[-1].image.tobytes() in pictures
        assert all(before.t < after.t for before, after in pairwise(frames))
        sending.kill()
        with pytest.raises(SourceError, match="stopped sending"):
            list(source)
    source.close()


def test_srt_says_what_it_lacks(footage, monkeypatch):
    place = f"127.0.0.1:{free_port()}"
    with broadcasting(
        footage / "start.mp4", "-f", "mpegts", f"srt://{place}?mode=listener&passphrase=open-sesame"
    ):
        eventually(lambda: "wrong password" in refusal(f"srt://{place}?passphrase=hunter2hunter2"), 20)
    monkeypatch.setenv("PATH", "")
    assert "needs the ffmpeg program" in refusal(f"srt://{place}")


def test_a_snapshot_is_asked_again_in_analyze_too(footage, analyze):
    asked = []
    analyze(footage / "snapshot.jpg")  # so that loading the kernels takes none of the second
    with web(footage, asked=asked) as site:
        done = analyze(f"{site}/snapshot.jpg", "--duration", 1, "--fps", 10)
        with make_source(f"{site}/snapshot.jpg") as source:
            assert (source.live, source.fps, source.usual_duration_s) == (True, 5, 4)
    assert 2 <= len(done.events("gaze")) <= 11 and len(asked) > len(done.events("gaze"))
    assert done.stderr == ""


def test_a_stream_that_changes_size_brings_another_hello(footage, analyze, tmp_path):
    larger = ffmpeg("-i", footage / "clip.ts", "-s", "128x96", "-c:v", "libx264", "-f", "mpegts", "-")
    (tmp_path / "both.ts").write_bytes((footage / "clip.ts").read_bytes() + larger)
    with web(tmp_path) as site:
        done = analyze(f"{site}/both.ts")
    assert [(hello["width"], hello["height"]) for hello in done.events("hello")] == [(96, 64), (128, 96)]
    assert [gaze["t"] for gaze in done.events("gaze")] == pytest.approx(np.arange(100) / 25)
    assert done.stderr == ""


def live_times(monkeypatch, arrivals, stamps):
    clock, arrivals = ArrivalClock(), iter(arrivals)
    with monkeypatch.context() as patch:
        patch.setattr(
            "saccade_server.sources.clocks.time", type("Clock", (), {"perf_counter": arrivals.__next__})
        )
        return np.array([clock.time_of(stamp) for stamp in stamps])


def test_a_live_stream_s_stamps_are_believed_until_they_part_from_the_clock(monkeypatch):
    true = np.arange(600) / 10
    bunched = np.ceil(true * 2) / 2
    assert live_times(monkeypatch, bunched, 500 + true) == pytest.approx(true)
    for stamps in (true / 3, true * 3, true % 7, true + 1e4 * (true > 9), true * 0, [None] * 600):
        times = live_times(monkeypatch, true, stamps)
        assert np.all(np.diff(times) > 0) and abs(times - true).max() < 2.01
