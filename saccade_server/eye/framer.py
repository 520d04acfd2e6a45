"""Gives glances their crop: at once with a `Framer`, or better but later with a `LookAhead`."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

from saccade_server.eye.glance import Glance
from saccade_server.framing import LOOK_AHEAD_S, Box, Figure, Key, Kind, Lens, Observer, Operator, Scene

MOST_HELD_PIXELS = 1 << 28  # two seconds of 1080p at 60 frames a second
MOST_HELD_FRAMES = 300
POINT = 0.1  # of the frame's shorter side: the size given to what has no outline


class Framer:
    """Frames each glance as its settings say, knowing only the past."""

    def __init__(self) -> None:
        self._next_frame = -1

    def crop(self, glance: Glance) -> Box:
        config, size = glance.config, (glance.width, glance.height)
        lens = Lens(size, config.aspect_ratio or size[0] / size[1], config.framing)
        resumed = glance.frame != self._next_frame or glance.new_size
        if resumed:
            self._observer = Observer(*size)
        if resumed or lens.ratio != self._operator.lens.ratio:
            self._operator: Operator = Operator(lens)
        self._operator.lens, self._next_frame = lens, glance.frame + 1
        return self._operator.step(scene_of(glance, self._observer))


class LookAhead:
    """Holds glances back for a bounded time, and lets each go with its `crop` set."""

    def __init__(self, lens_for: Callable[[int, int], Lens], still: bool = False) -> None:
        """`lens_for` takes a frame's width and height. A `still` picture gets one crop throughout."""
        self._lens_for, self._still = lens_for, still
        self._glances: deque[Glance] = deque()
        self._scenes: deque[Scene] = deque()
        self._crop: Box | None = None

    def framed(self, glances: Iterable[Glance]) -> Iterator[Glance]:
        """The same glances. Their events must not have been read, as those hold the crop."""
        for glance in glances:
            if glance.new_size:
                yield from self._drain()
                self._observer = Observer(glance.width, glance.height)
                self._operator = Operator(self._lens_for(glance.width, glance.height))
            self._glances.append(glance)
            self._scenes.append(scene_of(glance, self._observer))
            while self._glances and self._is_full():
                yield self._release()
        yield from self._drain()

    def _is_full(self) -> bool:
        oldest, newest, count = self._glances[0], self._glances[-1], len(self._glances)
        if self._still:  # its frames are all one array
            return count > MOST_HELD_FRAMES
        most = min(MOST_HELD_FRAMES, MOST_HELD_PIXELS // (newest.width * newest.height))
        return count > most or newest.t - oldest.t >= LOOK_AHEAD_S

    def _drain(self) -> Iterator[Glance]:
        while self._glances:
            yield self._release()

    def _release(self) -> Glance:
        glance, scene = self._glances.popleft(), self._scenes.popleft()
        if not (self._still and self._crop):
            self._crop = self._operator.step(scene, self._scenes)
        glance.crop = self._crop
        return glance


def scene_of(glance: Glance, observer: Observer) -> Scene:
    """Events count pixel centres and crops count edges, hence the halves."""
    named: dict[Key, Figure] = {
        (Kind.LOCK, name): Figure(Kind.LOCK, seen.x + 0.5, seen.y + 0.5, seen.width, seen.height)
        for name, seen in glance.locks.items()
        if seen.state == "locked"
    }
    if all(seen.state == "released" for seen in glance.locks.values()):
        observer.forget_lock()
    interest: dict[Key, float] = {}
    watched: Key | Figure | None = None
    for subject in glance.subjects:
        if subject.preferred:
            kind = Kind.FACE if subject.label == "face" else Kind.THING
            key, size = (kind, subject.id), (max(subject.width, 1), max(subject.height, 1))
            named[key] = Figure(kind, subject.x + 0.5, subject.y + 0.5, *size, subject.facing, subject.speech)
            interest[key] = subject.interest
            watched = key if subject.id == glance.subject else watched
    gaze = glance.x + 0.5, glance.y + 0.5
    if watched is None and glance.cause in ("motion", "command"):
        side = POINT * min(glance.width, glance.height)
        width, height = glance.mover[2:] if glance.mover else (side, side)
        watched = Figure(Kind.MOVER, *gaze, width, height)
    return observer.see(glance.picture, glance.t, glance.camera.cut, named, interest, watched, gaze)
