"""The stream's clock, its sound track and its size, without a network."""

import io
import random
from fractions import Fraction

import av
import numpy as np
import pytest

from benchmarks.framing.sync import write_claps
from saccade_server.files.frame import Frame
from saccade_server.outputs.pictures.colour import BT709, BT2020
from saccade_server.outputs.stream.format import StreamFormat, add_streams, stream_rate, stream_size
from saccade_server.outputs.stream.pacer import CATCH_UP_S, HOLD_S, MAX_ERROR, Pacer
from saccade_server.outputs.stream.picture import FramedFrame, PictureEncoder, format_for
from saccade_server.outputs.stream.sound import MAX_LAG_S, SoundQueue, StreamSound
from saccade_server.sources import make_source
from saccade_server.sources.decoding.frame import HLG, DecodedFrame, planar_layout

FPS = 30


def paced(frames, until_s):
    """For frames given as (t, arrival): each one's slot or None, with the offset then; and the last slot."""
    pacer = Pacer(FPS, *frames[0], frames[0][1])
    placed = []
    now = 0
    for t, arrival in [*frames, (None, until_s)]:
        while (now := now + 0.01) < arrival:
            while pacer.is_overdue(now):
                pacer.next_slot += 1
        now = arrival
        if t is not None:
            slot = pacer.slot_of(t, arrival)
            assert slot is None or slot >= pacer.next_slot
            pacer.next_slot = pacer.next_slot if slot is None else slot + 1
            placed.append((slot, pacer.offset_s))
    return placed, pacer.next_slot


@pytest.mark.parametrize("seed", range(20))
def test_pictures_keep_to_the_sound_and_the_stream_to_the_wall_whatever_the_source_does(seed):
    chance = random.Random(seed)
    step_s = 1 / chance.choice([5, 15, 29.97, 30, 100])
    frames = []
    t = now = 0.0
    for _ in range(4):
        for _ in range(round(4 / step_s)):
            frames.append((t, now))
            spent_s = step_s * chance.uniform(0.5, 1.5)
            t += spent_s
            now += spent_s
        outage_s = chance.uniform(1, 20)
        now += outage_s
        t += chance.choice([outage_s, 0, 3600])  # its clock runs on, stands still, or leaps
    placed, slots = paced(frames, now)
    shown = [(t + offset_s, slot) for (t, _), (slot, offset_s) in zip(frames, placed, strict=True) if slot]
    assert all(abs(t * FPS - slot) <= MAX_ERROR + 1e-6 for t, slot in shown)
    assert len(shown) > 0.6 * 4 * (4 - CATCH_UP_S) * min(FPS, 1 / step_s)
    assert now - 5 * HOLD_S < slots / FPS <= now


def test_jitter_neither_repeats_nor_drops_a_frame():
    times = [0, *((n + 0.5 + 0.08 * (-1) ** n) / FPS for n in range(1, 100))]
    placed, _ = paced([(t, t) for t in times], 0)
    assert [slot for slot, _ in placed] == list(range(100))


def test_a_backlog_after_a_stall_adds_no_delay():
    times = [n / FPS for n in range(300)]
    placed, slots = paced([(t, max(t, 5) if t > 2 else t) for t in times], 0)
    assert (slots, placed[-1]) == (300, (299, 0))


def encoders(form):
    return add_streams(av.open(io.BytesIO(), "w", "mpegts"), form)


def test_sound_keeps_its_time_through_a_cut_loop_an_outage_and_silence(tmp_path):
    # The picture is taken to end at 1 s, so the tone at 1.2 s must not sound over the second loop.
    clip = write_claps(tmp_path / "a.mkv", 1.5, [0.5, 1.2], "pcm_s16le", 22_050)
    _, audio = encoders(StreamFormat(64, 48, Fraction(FPS), (1, 1, 1)))
    queue = SoundQueue()
    sound = StreamSound(audio, queue)
    packets = []
    for origin_t, until_t in [(100, 101), (101, 105), (105, 109)]:
        with make_source(str(clip), sound=True) as source:
            list(source)
            queue.take_from(source, origin_t, wanted=True)
        for slot in range((origin_t - 100) * FPS, (until_t - 100) * FPS):
            packets += sound.encode_until(slot / FPS, offset_s=-100)
    decoder = av.CodecContext.create("aac", "r")
    decoder.extradata = audio.codec_context.extradata
    wave = np.concatenate([decoder.decode(av.Packet(each.data))[0].to_ndarray()[0] for each in packets])
    loud = packets[0].t + np.flatnonzero(abs(wave) > 0.15) / 48_000
    assert loud[np.diff(loud, prepend=-1) > 0.05] == pytest.approx([0.5, 1.5, 2.2, 5.5, 6.2], abs=0.025)
    assert len(wave) / 48_000 == pytest.approx(9 - MAX_LAG_S, abs=0.1)


def test_another_shape_or_size_gets_bars_and_an_extra_key_frame_does_not_move_the_others():
    def white(width, height, crop=None):
        frame = Frame(np.full((height, width), 255, np.uint8))
        return FramedFrame(frame, crop or (0, 0, width, height), 1.0, 0, 0)

    form = format_for(white(161, 121), fps=25)
    picture = PictureEncoder(encoders(form)[0], form)
    decoder = av.CodecContext.create("h264", "r")
    lit = []
    keys = []
    for slot, framed in enumerate([white(161, 121), white(161, 121, (9, 0, 60, 120)), white(640, 240)] * 34):
        picture.show(framed)
        (packet,) = picture.encode(slot, wants_key_frame=slot == 7)
        keys += [slot] * packet.is_key_frame
        grey = decoder.decode(av.Packet(packet.data))[0].to_ndarray(format="gray")
        assert grey.shape == (120, 160)
        lit.append(((grey[60] > 200).sum(), (grey[:, 80] > 200).sum()))
    assert lit[:3] == [(160, 120), (60, 120), (160, 60)]
    assert keys == [0, 7, 50, 100]


def test_hdr_is_sent_as_sdr():
    decoded = av.VideoFrame.from_ndarray(np.full((48, 64, 3), 200, np.uint8)).reformat(format="yuv420p10le")
    decoded.colorspace, decoded.color_primaries, decoded.color_trc = BT2020, BT2020, HLG
    framed = FramedFrame(DecodedFrame(decoded, planar_layout("yuv420p10le"), 0), (0, 0, 64, 48), 1.0, 0, 0)
    form = format_for(framed, fps=30)
    picture = PictureEncoder(encoders(form)[0], form)
    picture.show(framed)
    (sent,) = av.CodecContext.create("h264", "r").decode(av.Packet(picture.encode(0, False)[0].data))
    assert (sent.format.name, sent.color_primaries, sent.color_trc) == ("yuv420p", BT709, BT709)


def test_sizes_and_rates_are_those_that_services_take():
    assert [stream_size(*size) for size in [(3840, 2160), (1216, 2160), (2160, 2160), (607.5, 1080)]] == [
        (1920, 1080),
        (1080, 1918),
        (1080, 1080),
        (608, 1080),
    ]
    assert [round(float(stream_rate(fps)), 2) for fps in (0.2, 15, 25.1, 29.97, 240)] == [
        30,
        30,
        25,
        29.97,
        60,
    ]
