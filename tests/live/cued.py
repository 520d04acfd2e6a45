"""A feed on a source that delivers on cue."""

import contextlib
import json
import queue
import threading

from saccade_server import Config, Eye
from saccade_server.eye import warm_up
from saccade_server.live.feed import Feed
from saccade_server.live.hub import Hub, Subscription
from saccade_server.sources import Source, TimedFrame
from tests.support import backdrop

IMAGE = backdrop(64, 48)


class Cued(Source):
    """Delivers a frame for each time, or picture and time, that it is given. It raises errors; None ends."""

    live = True

    def __init__(self):
        self.cues, self.is_open = queue.Queue(), False

    def open(self):
        self.is_open = True

    def read(self):
        cue = self.cues.get()
        if isinstance(cue, Exception):
            raise cue
        if cue is None:
            return None
        return TimedFrame(*cue) if isinstance(cue, tuple) else TimedFrame(IMAGE, cue)

    def close(self):
        self.is_open = False


class Run:
    def __init__(self, feed, hub):
        self.feed, self.hub, self._events = feed, hub, []
        self._subscription = Subscription(lambda: None, max_queued=10**6)
        hub.subscribe(self._subscription)

    def events(self, kind):
        self._events += [json.loads(entry.text) for entry in self.hub.take(self._subscription)]
        return [event for event in self._events if event["type"] == kind]

    def show(self, t):
        """Give the source a frame, and wait until the eye has been through it."""
        result = self.feed.waiters.next_frame()
        self.feed.source.cues.put(t)
        return result.result(60)


@contextlib.contextmanager
def running(source=None, eye=None, eye_ready=None, **options):
    if eye_ready is None:
        eye_ready = threading.Event()
        eye_ready.set()
    warm_up(Config())
    hub, source = Hub(), source or Cued()
    feed = Feed("camera", source, eye or Eye(), hub, eye_ready, **options)
    run = Run(feed, hub)
    feed.start()
    try:
        yield run
    finally:
        feed.stop()
        hub.close()
        if isinstance(source, Cued):
            source.cues.put(1e6)
        for thread in (feed.thread, feed.capture.thread):
            thread.join(30)
            assert not thread.is_alive()
        assert not getattr(source, "is_open", False)
