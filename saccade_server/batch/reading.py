"""One reading of a job's input: its frames up to the duration, and its sound for the videos being written."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import av

from saccade_server.batch.job import Job
from saccade_server.errors import InputError, SourceError
from saccade_server.outputs.pictures.encoder import VideoSink
from saccade_server.outputs.pictures.sound import AudioPacket, Soundtrack
from saccade_server.sources import Source, TimedFrame, kind_of, make_source

DEFAULT_DURATION_S = {"still": 4.0, "demo": 20.0}  # for the sources that never end
SOUND_LAG_S = 2.0  # a file may store sound this far behind its picture


class Reading:
    def __init__(self, source: Source, duration_s: float | None) -> None:
        self.source = source
        self._duration_s = duration_s
        self.sound = Soundtrack(source.sound, duration_s) if source.sound else None

    @property
    def frames_expected(self) -> int | None:
        fps = self.source.fps
        allowed = round(self._duration_s * fps) if self._duration_s and fps else None
        return min(filter(None, (self.source.frame_count, allowed)), default=None)

    def __iter__(self) -> Iterator[TimedFrame]:
        for timed in self.source:
            if self._duration_s and timed.t >= self._duration_s:
                return
            yield timed

    def copy_sound(self, videos: Sequence[VideoSink]) -> None:
        """Hand on the sound that was read with the frames so far."""
        if self.sound:
            self._write(self.source.take_sound(), videos)

    def finish_sound(self, videos: Sequence[VideoSink]) -> None:
        if self.sound:
            self._write([*self._remaining_sound(), None], videos)  # None flushes the encoder

    def _remaining_sound(self) -> list[av.Packet]:
        """The sound after the last frame. If --duration cut the video short, read on to that time's sound."""
        packets = self.source.take_sound()
        until_s = self._duration_s
        while until_s and not (packets and (packets[-1].pts or 0) * packets[-1].time_base >= until_s):
            timed = None
            with suppress(SourceError):  # a fault beyond the duration spoils nothing
                timed = self.source.read()
            packets += self.source.take_sound()
            if timed is None or timed.t > until_s + SOUND_LAG_S:
                break
        return packets

    def _write(self, packets: Sequence[av.Packet | None], videos: Sequence[VideoSink]) -> None:
        assert self.sound
        audio = [AudioPacket(self.sound.stream, packet) for packet in packets]
        for video in videos:
            video.write_sound(audio)


@contextmanager
def read_input(job: Job, threads: int, sound: bool) -> Iterator[Reading]:
    """Every reading of one job gives the same frames at the same times, with or without the `sound`."""
    settings = job.settings
    duration_s = settings.duration_s or DEFAULT_DURATION_S.get(kind_of(job.spec))
    source = make_source(
        job.spec,
        duration_s=duration_s,
        seed=settings.recipe.config.seed,
        fps=settings.fps,
        threads=threads,
        sound=sound,
        certificates=settings.certificates,
    )
    with source:
        if source.live:
            duration_s = duration_s or source.usual_duration_s
            if not duration_s:
                advice = "add --duration, or use saccade serve --record"
                raise InputError(f"{job.name} is live and may never end; {advice}")
        yield Reading(source, duration_s)
