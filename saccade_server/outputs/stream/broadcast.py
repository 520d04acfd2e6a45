"""One source's stream: takes its frames and sound, and encodes them once for all who are connected."""

import io
import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Sequence
from typing import TYPE_CHECKING

import av

from saccade_server.outputs.stream.address import ReceiverAddress
from saccade_server.outputs.stream.format import StreamFormat, add_streams
from saccade_server.outputs.stream.pacer import Pacer
from saccade_server.outputs.stream.picture import FramedFrame, PictureEncoder, format_for
from saccade_server.outputs.stream.sound import SoundQueue, StreamSound
from saccade_server.outputs.stream.uplink import Uplink
from saccade_server.sources import Source
from saccade_server.sources.clocks import frame_rate

if TYPE_CHECKING:
    from saccade_server.eye import Glance

MAX_WAITING_FRAMES = 8
RATE_PROBE_S = 1.0  # how long a source that states no frame rate is watched
IDLE_POLL_S = 0.1

log = logging.getLogger(__name__)


class Broadcast:
    """`see` and `hear` never block. The first frames fix the format, as receivers cannot follow a change."""

    def __init__(self, name: str, source: Source, addresses: Sequence[ReceiverAddress]) -> None:
        self.uplinks = []
        seen: Counter[str] = Counter()
        for address in addresses:
            seen[address.shown] += 1
            number = f" ({seen[address.shown]})" if seen[address.shown] > 1 else ""
            self.uplinks.append(Uplink(f"{name} stream to {address.shown}{number}", address))
        self.thread = threading.Thread(target=self._run, name=f"stream {name}", daemon=True)
        self._source = source
        self._frames: deque[FramedFrame] = deque(maxlen=MAX_WAITING_FRAMES)
        self._sound = SoundQueue()
        self._woken = threading.Event()
        self._stopping = False
        self._last_fault = ""

    def stop(self) -> None:
        self._stopping = True
        self._woken.set()
        for uplink in self.uplinks:
            uplink.stop()

    def see(self, glance: "Glance", t: float) -> None:
        """Take a frame from the eye. `t` rises across loops and reconnections."""
        crop = glance.crop or (0, 0, glance.width, glance.height)
        self._frames.append(FramedFrame(glance.picture, crop, self._source.pixel_aspect, t, time.monotonic()))
        self._woken.set()

    def hear(self, origin_t: float) -> None:
        """Take the source's new sound, on the thread that reads it. Its clock began at `origin_t`."""
        self._sound.take_from(self._source, origin_t, wanted=self._has_receivers())

    def _has_receivers(self) -> bool:
        return not self._stopping and any(uplink.is_connected for uplink in self.uplinks)

    def _run(self) -> None:
        form = None
        while not self._stopping:
            frame = self._next_frame(IDLE_POLL_S)
            try:
                if frame and not form:
                    form = format_for(frame, self._source.fps or self._measure_fps())
                    for uplink in self.uplinks:
                        uplink.start(form)
                elif form and self._has_receivers():
                    self._encode_while_connected(form)
            except Exception as error:
                self._on_fault(error)

    def _measure_fps(self) -> float:
        times = [self._latest.t]
        deadline = time.monotonic() + RATE_PROBE_S
        while time.monotonic() < deadline:
            if frame := self._next_frame(IDLE_POLL_S):
                times.append(frame.t)
        return frame_rate(times, stated=0)

    def _encode_while_connected(self, form: StreamFormat) -> None:
        # The container only holds the encoders. Having no header, it makes them repeat theirs in key frames.
        video, audio = add_streams(av.open(io.BytesIO(), "w", "mpegts"), form)
        picture = PictureEncoder(video, form)
        sound = StreamSound(audio, self._sound)
        pacer = Pacer(float(form.rate), self._latest.t, self._latest.arrived, time.monotonic())

        def send_next_slot() -> None:
            wants_key_frame = any(uplink.is_connected and uplink.is_new for uplink in self.uplinks)
            packets = picture.encode(pacer.next_slot, wants_key_frame)
            pacer.next_slot += 1
            packets += sound.encode_until(float(pacer.next_slot / form.rate), pacer.offset_s)
            for uplink in self.uplinks:
                uplink.offer(packets)

        picture.show(self._latest)
        send_next_slot()
        while self._has_receivers():
            frame = self._next_frame(float(1 / form.rate))
            if frame and (slot := pacer.slot_of(frame.t, frame.arrived)) is not None:
                # An encoder that is behind leaves a gap, as repeating frames would put it further behind.
                while pacer.next_slot < slot and not self._frames:
                    send_next_slot()
                pacer.next_slot = slot
                picture.show(frame)
                send_next_slot()
            while not self._frames and pacer.is_overdue(time.monotonic()) and self._has_receivers():
                send_next_slot()

    def _on_fault(self, error: Exception) -> None:
        """The encoder is never given an address, so its errors may be shown."""
        fault = f"encoding failed: {error!r}"
        if fault != self._last_fault:
            log.error("%s: a fault in the encoder", self.thread.name, exc_info=error)
        self._last_fault = fault
        for uplink in self.uplinks:
            uplink.disconnect(fault)

    def _next_frame(self, timeout_s: float) -> FramedFrame | None:
        if not self._frames:
            self._woken.wait(timeout_s)
        self._woken.clear()
        if not self._frames:
            return None
        self._latest: FramedFrame = self._frames.popleft()
        return self._latest
