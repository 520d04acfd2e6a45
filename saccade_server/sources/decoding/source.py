"""What a file, a pipe and a stream have in common once they are open."""

import math
import re
import threading
from abc import abstractmethod
from collections.abc import Callable
from contextlib import ExitStack

import av

from saccade_server.errors import SourceError
from saccade_server.sources.arrival import ArrivalClock
from saccade_server.sources.base import Source, TimedFrame, fps_not_used
from saccade_server.sources.decoding.aside import Aside, Result
from saccade_server.sources.decoding.pictures import Pictures
from saccade_server.sources.decoding.reader import Reader
from saccade_server.sources.timeline import Timeline, frame_rate

BARE_FPS = 25.0  # FFmpeg's guess, for frames that carry neither times nor a rate
_RATE_FRAMES, _RATE_PIXELS = 10, 14_000_000  # how much is decoded ahead to measure the frame rate


class DecodedSource(Source):
    """Every frame, upright, at its own time, or at `fps` if it has none.

    `name` is for messages. `threads` is the decoder's; 0 means one for each core.
    """

    _waits = True  # on a network or on another program

    def __init__(self, name: str, fps: float | None = None, threads: int = 0, sound: bool = False) -> None:
        self._name, self._given_fps, self._threads, self._wants_sound = name, fps, threads, sound
        self._reader: Reader | None = None
        self._measured_fps: float | None = None
        self._notes: list[str] = []
        self._held = ExitStack()  # what the reader needs for as long as it is open
        self._aside: Aside | None = None

    @abstractmethod
    def _connect(self) -> Reader:
        """Set `live`, and return what `_start` returned. Or raise SourceError."""

    def open(self) -> None:
        self.close()
        self.warning, self._notes = None, []
        if self._waits and threading.current_thread() is threading.main_thread():
            self._aside = Aside()
        try:
            self._call(lambda: self._begin(self._connect()))
        except BaseException:
            self.close()
            raise

    def read(self) -> TimedFrame | None:
        return self._call(self._read)

    def take_sound(self) -> "list[av.Packet[av.AudioStream]]":
        sound = self._reader and self._reader.sound
        return sound.take(self._first_stamp) if sound else []

    def close(self) -> None:
        aside, self._aside = self._aside, None
        if aside:
            aside.finish(self._let_go)
        else:
            self._let_go()

    def _call(self, function: Callable[[], Result]) -> Result:
        return self._aside.call(function) if self._aside else function()

    def _let_go(self) -> None:
        reader, self._reader, self.sound = self._reader, None, None
        if reader:
            reader.close()
        self._held.close()

    def _read(self) -> TimedFrame | None:
        reader = self._reader
        if reader is None:
            return None
        if not reader.look_ahead(1, self._patience_s()):
            self._end(reader)
            return None
        decoded = reader.ahead.popleft()
        if reader.damage.frames_lost and not self.live:
            self._warn(f"{self._name} is damaged; frames that could not be decoded were left out")
        self._t = self._clock.time_of(None if self._bare else reader.stamp_of(decoded))
        return TimedFrame(self._pictures.frame_of(decoded, self._t), self._t)

    def _start(self, reader: Reader) -> Reader:
        """Decode the first frame, if there is one."""
        earlier, self._reader = self._reader, reader
        if earlier:
            earlier.close()
        # Each further thread holds back a frame.
        reader.start(1 if self.live else self._threads, self._wants_sound)
        reader.look_ahead(1, self._patience_s())
        if codec := reader.unknown_codec:
            raise SourceError(
                f"cannot decode {self._name}: unknown codec ({codec}); convert it or set the camera to H.264"
            )
        return reader

    def _patience_s(self) -> float:
        return math.inf

    def _begin(self, reader: Reader) -> None:
        assert reader.stream
        self._pictures, self._bare, self._t = Pictures(reader.ahead[0]), reader.bare, 0.0
        self._first_stamp = reader.stamp_of(reader.ahead[0]) or 0.0
        self.sound = reader.sound.stream if reader.sound else None
        aspect = float(reader.stream.sample_aspect_ratio or 1)
        self.pixel_aspect = 1 / aspect if self._pictures.turns % 2 else aspect
        if self._given_fps and self._bare:
            self.fps = self._given_fps
        else:
            self.fps = None if self.live else self._own_rate(reader)
        if self._given_fps and not self._bare:
            self._notes.append(fps_not_used(self._name))
            self._warn()
        self._clock: Timeline | ArrivalClock = Timeline(self.fps) if self.fps else ArrivalClock()
        known = self.fps and not self.live and not self._bare and reader.duration_s
        self.frame_count = round((reader.duration_s or 0) * (self.fps or 0)) or None if known else None

    def _own_rate(self, reader: Reader) -> float:
        assert reader.stream
        if self._bare:
            stated = float(reader.stream.codec_context.framerate or 0)
            return round(stated, 6) if 0 < stated < 1000 else BARE_FPS
        if self._measured_fps is None:  # a video that loops is measured once, so as not to stutter
            first = reader.ahead[0]
            reader.look_ahead(min(_RATE_FRAMES, max(3, _RATE_PIXELS // (first.width * first.height))))
            stamps = [stamp for stamp in map(reader.stamp_of, reader.ahead) if stamp is not None]
            claimed = reader.stream.average_rate or reader.stream.guessed_rate or 0
            self._measured_fps = frame_rate(stamps, float(claimed))
        return self._measured_fps

    def _end(self, reader: Reader) -> None:
        if reader.cut_off:
            self._warn(f"{self._name} is cut off or damaged; it was read up to {self._t:.2f} s")

    def _warn(self, *damage: str) -> None:
        self.warning = "; ".join([*damage, *self._notes])

    def _no_video(self, said: str = "") -> SourceError:
        """Why data that did arrive gave no frame. `said` is FFmpeg's, if it refused to open it."""
        reader = self._reader
        unfinished = re.search("moov atom not found|error reading header", said) and "low score" not in said
        if reader and not reader.damage.frames and reader.damage.packets > 1:
            return SourceError(f"no frame of {self._name} can be decoded: it is damaged or has no key frame")
        if unfinished or (reader and reader.stream and reader.cut_off):
            return SourceError(
                f"{self._name} is cut off before any frame can be read; record or copy it again"
            )
        return SourceError(
            f"{self._name} holds no video (it may be only sound, or another kind of file); "
            "give a video, a PNG or JPEG picture, or a folder of frames"
        )
