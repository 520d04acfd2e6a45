"""One reading of a job's input: its frames up to the duration, and its other tracks for the videos."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from saccade_server.batch.job import Job
from saccade_server.errors import InputError, SourceError
from saccade_server.outputs.pictures.encoder import VideoSink
from saccade_server.outputs.pictures.sound import AudioPacket
from saccade_server.outputs.pictures.subtitles import SubtitlePacket
from saccade_server.sources import Source, TimedFrame, kind_of, make_source
from saccade_server.sources.clocks import MAX_SKEW_S
from saccade_server.sources.decoding.tracks import start_of

DEFAULT_DURATION_S = {"still": 4.0, "demo": 20.0}  # for the sources that never end


class Reading:
    def __init__(self, source: Source, duration_s: float | None) -> None:
        self.source = source
        self._duration_s = duration_s
        self.sound = (
            source.extras.cut_at(duration_s) if source.extras else None
        )  # with the subtitles and all else
        self._reached_s = {track.index: 0.0 for track in self.sound.tracks} if self.sound else {}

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
        """Hand on the sound and subtitles that were read with the frames so far."""
        if self._reached_s:
            for packet in self.source.take_tracks():
                self._reached_s[packet.stream.index] = start_of(packet)
                _write(packet.stream, packet, videos)

    def finish_sound(self, videos: Sequence[VideoSink]) -> None:
        """If --duration cut the video short, this reads on until every track has reached that time."""
        self.copy_sound(videos)
        until_s = self._duration_s
        while until_s and min(self._reached_s.values(), default=until_s) < until_s:
            timed = None
            with suppress(SourceError):  # a fault beyond the duration spoils nothing
                timed = self.source.read()
            self.copy_sound(videos)
            if timed is None or timed.t > until_s + MAX_SKEW_S:
                break
        for track in self.sound.tracks if self.sound else ():
            _write(track, None, videos)  # None flushes the encoder


def _write(track: Any, packet: Any, videos: Iterable[VideoSink]) -> None:
    shared = AudioPacket(track, packet) if track.type == "audio" else SubtitlePacket(track, packet)
    for video in videos:
        video.write_tracks([shared])


@contextmanager
def read_input(job: Job, threads: int, sound: bool) -> Iterator[Reading]:
    """Every reading of one job gives the same frames at the same times, with or without the `sound`.

    `sound` means that videos will be written, so it also keeps the other tracks, and deinterlaces.
    """
    settings = job.settings
    duration_s = settings.duration_s or DEFAULT_DURATION_S.get(kind_of(job.spec))
    source = make_source(
        job.spec,
        duration_s=duration_s,
        seed=settings.recipe.config.seed,
        fps=settings.fps,
        threads=threads,
        sound=sound,
        extras=sound,
        deinterlace=sound,
        certificates=settings.certificates,
    )
    with source:
        if source.live:
            duration_s = duration_s or source.usual_duration_s
            if not duration_s:
                advice = "add --duration, or use saccade serve --record"
                raise InputError(f"{job.name} is live and may never end; {advice}")
        yield Reading(source, duration_s)
