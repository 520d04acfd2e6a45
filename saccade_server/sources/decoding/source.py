"""The base class of the sources that FFmpeg decodes: files, pipes and streams."""

import heapq
import math
import re
import threading
from abc import abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack
from queue import SimpleQueue
from typing import Any, TypeVar, cast

import av

from saccade_server.errors import SourceError
from saccade_server.files.frame import MAX_VIDEO_PIXELS, MAX_VIDEO_SIDE_PX
from saccade_server.numeric import clamp
from saccade_server.sources.base import DecodeOptions, Source, TimedFrame, fps_not_used
from saccade_server.sources.clocks import ArrivalClock, FileClock, frame_rate
from saccade_server.sources.decoding.deinterlace import Deinterlacer
from saccade_server.sources.decoding.extras import extras_of
from saccade_server.sources.decoding.frame import FrameConverter
from saccade_server.sources.decoding.motion_jpeg import TimedJpeg
from saccade_server.sources.decoding.reader import Reader
from saccade_server.sources.decoding.tracks import start_of
from saccade_server.sources.timeline import Timeline

UNTIMED_FPS = 25.0  # FFmpeg's default for frames with neither timestamps nor a rate
_RATE_PROBE_FRAMES = 10  # decoded ahead to measure the frame rate
_RATE_PROBE_PIXELS = 14_000_000  # in all of those frames, so large videos decode fewer

Result = TypeVar("Result")


class DecodedSource(Source):
    """Gives every frame, upright, at its own timestamp. `name` identifies the source in messages."""

    _may_block = True  # whether reading may wait for a network or another program

    def __init__(self, name: str, options: DecodeOptions) -> None:
        self._name = name
        self._options = options
        self._reader: Reader | None = None
        self._converter: FrameConverter | None = None
        self._deinterlacer: Deinterlacer | None = None
        self._timeline = Timeline(0.0, may_jump=False)
        self._untimed = False
        self._measured_fps: float | None = None
        self._fps_warning: str | None = None
        self._resources = ExitStack()  # closed together with the reader
        self._worker: DaemonWorker | None = None

    @abstractmethod
    def _connect(self) -> Reader:
        """Set `live`, open a reader and return it through `_start`. Raises SourceError on failure."""

    def open(self) -> None:
        self.close()
        self.warning = self._fps_warning = None
        if self._may_block and threading.current_thread() is threading.main_thread():
            self._worker = DaemonWorker()
        try:
            self._call(lambda: self._prepare(self._connect()))
        except BaseException:
            self.close()
            raise

    def read(self) -> TimedFrame | None:
        return self._call(self._read)

    def take_sound(self) -> "list[av.Packet[av.AudioStream]]":
        sound = self._reader and self._reader.sound
        return list(sound.take()) if sound else []

    def take_tracks(self) -> Iterator[av.Packet]:
        tracks = self._reader.tracks.values() if self._reader else ()
        return heapq.merge(*(track.take() for track in tracks), key=start_of)

    def close(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            worker.finish(self._release)
        else:
            self._release()

    def _call(self, function: Callable[[], Result]) -> Result:
        return self._worker.call(function) if self._worker else function()

    def _release(self) -> None:
        reader, self._reader = self._reader, None
        self.sound = self.extras = self._deinterlacer = None
        if reader:
            reader.close()
        self._resources.close()

    def _read(self) -> TimedFrame | None:
        reader = self._reader
        if reader is None:
            return None
        if not reader.decode_ahead(1, self._frame_timeout_s()):
            self._timeline.ended = True
            self._time_tracks(reader)
            self._at_end(reader)
            return None
        decoded = reader.buffered.popleft()
        if reader.damage.frames_lost and not self.live:
            self._warn(f"{self._name} is damaged; frames that could not be decoded were left out")
        stamp = None if self._untimed else reader.stamp_of(decoded)
        self._t = self._clock.time_of(stamp)
        if reader.tracks:
            self._timeline.add_frame(self._t, stamp, self._clock.offset)
            self._time_tracks(reader)
        if isinstance(decoded, TimedJpeg):
            return TimedFrame(decoded.frame, self._t)
        self._converter = self._converter or FrameConverter(decoded)
        progressive = self._deinterlaced(decoded, reader) if self._options.deinterlace else None
        return TimedFrame(self._converter.convert(decoded, self._t, progressive), self._t)

    def _deinterlaced(self, decoded: av.VideoFrame, reader: Reader) -> av.VideoFrame | None:
        self._deinterlacer = self._deinterlacer or Deinterlacer(decoded, reader.field_order)
        if not self._deinterlacer.is_interlaced(decoded):
            return None
        following = reader.buffered[0] if reader.decode_ahead(1, self._frame_timeout_s()) else None
        return self._deinterlacer.deinterlaced(
            decoded, None if isinstance(following, TimedJpeg) else following
        )

    def _time_tracks(self, reader: Reader) -> None:
        for track in reader.tracks.values():
            track.follow(self._timeline)

    def _start(self, reader: Reader) -> Reader:
        """Make `reader` the current reader, and decode its first frame if it has one."""
        previous, self._reader = self._reader, reader
        if previous:
            previous.close()
        width, height = reader.stated_size
        if width * height > MAX_VIDEO_PIXELS:
            limit = f"{MAX_VIDEO_SIDE_PX}x{MAX_VIDEO_SIDE_PX}"
            raise SourceError(f"{self._name} is {width}x{height}, more pixels than {limit}; scale it down")
        # Each extra decoder thread adds a frame of latency.
        reader.start(
            self._options._replace(threads=1) if self.live else self._options, self._count_broken_frame
        )
        reader.decode_ahead(1, self._frame_timeout_s())
        if codec := reader.unknown_codec:
            raise SourceError(
                f"cannot decode {self._name}: unknown codec ({codec}); convert it or set the camera to H.264"
            )
        return reader

    def _frame_timeout_s(self) -> float:
        return math.inf

    def _prepare(self, reader: Reader) -> None:
        """Set the source's properties and its clock from the first decoded frame."""
        assert reader.stream
        first = reader.buffered[0]
        self._converter = None if isinstance(first, TimedJpeg) else FrameConverter(first)
        self._untimed = reader.untimed
        self._t = 0.0
        first_stamp = reader.stamp_of(first) or 0.0
        self._timeline = Timeline(first_stamp, may_jump=self.live or reader.pauses is not None)
        if self._options.extras:
            tracks = [track.stream for track in reader.tracks.values()]
            self.extras = extras_of(
                reader.stream, tracks, None if isinstance(first, TimedJpeg) else first, first_stamp
            )
        self.sound = cast(av.AudioStream, reader.sound.stream) if reader.sound else None
        aspect = float(reader.stream.sample_aspect_ratio or 1)
        self.pixel_aspect = 1 / aspect if self._converter and self._converter.turns % 2 else aspect
        if self._options.fps and self._untimed:
            self.fps = self._options.fps
        else:
            self.fps = None if self.live else self._frame_rate(reader)
        if self._options.fps and not self._untimed:
            self.warning = self._fps_warning = fps_not_used(self._name)
        pause_s = reader.pauses.pause_s if reader.pauses else None
        self._clock: FileClock | ArrivalClock = FileClock(self.fps, pause_s) if self.fps else ArrivalClock()
        duration_s = None if self._untimed else reader.duration_s
        self.frame_count = round((duration_s or 0) * (self.fps or 0)) or None

    def _frame_rate(self, reader: Reader) -> float:
        assert reader.stream
        if self._untimed:
            stated = float(reader.stream.codec_context.framerate or 0)
            return round(stated, 6) if 0 < stated < 1000 else UNTIMED_FPS
        if self._measured_fps is None:  # measure only once, or a looping video would stutter at each restart
            affordable = _RATE_PROBE_PIXELS // max(math.prod(reader.stated_size), 1)
            reader.decode_ahead(clamp(affordable, 3, _RATE_PROBE_FRAMES))
            stamps = [stamp for stamp in map(reader.stamp_of, reader.buffered) if stamp is not None]
            claimed = reader.stream.average_rate or reader.stream.guessed_rate or 0
            self._measured_fps = frame_rate(stamps, float(claimed))
        return self._measured_fps

    def _at_end(self, reader: Reader) -> None:
        if reader.cut_off:
            self._warn(f"{self._name} is cut off or damaged; it was read up to {self._t:.2f} s")

    def _warn(self, damage: str) -> None:
        self.warning = f"{damage}; {self._fps_warning}" if self._fps_warning else damage

    def _no_video_error(self, log_text: str = "") -> SourceError:
        """Explain why the data gave no frame. `log_text` is FFmpeg's log, if opening failed."""
        reader = self._reader
        if reader and not reader.damage.frames and reader.damage.packets > 1:
            return SourceError(f"no frame of {self._name} can be decoded: it is damaged or has no key frame")
        no_header = re.search("moov atom not found|error reading header", log_text)
        if (no_header and "low score" not in log_text) or (reader and reader.stream and reader.cut_off):
            return SourceError(
                f"{self._name} is cut off before any frame can be read; record or copy it again"
            )
        return SourceError(
            f"{self._name} holds no video (it may be only sound, or another kind of file); "
            "give a video, a PNG or JPEG picture, or a folder of frames"
        )


class DaemonWorker:
    """Runs calls in order on a daemon thread, which, unlike an Executor's thread, does not delay exit.

    On the main thread, a blocked FFmpeg call would ignore Ctrl-C until its timeout, or the interrupt would
    be raised inside a PyAV callback, which cannot propagate it.
    """

    def __init__(self) -> None:
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._latest: Future[Any] | None = None
        self._thread = threading.Thread(target=self._run, name="reader", daemon=True)
        self._thread.start()

    def call(self, function: Callable[[], Result]) -> Result:
        self._latest = future = Future[Result]()
        self._calls.put((function, future))
        return future.result()

    def finish(self, function: Callable[[], None]) -> None:
        """Queue a last call and wait for it, unless an interrupted call is still blocking the thread."""
        idle = self._latest is None or self._latest.done()
        self._calls.put((function, Future()))
        self._calls.put(None)
        if idle:
            self._thread.join()

    def _run(self) -> None:
        for function, future in iter(self._calls.get, None):
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)
