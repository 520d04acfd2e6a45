"""Health, and metrics for Prometheus."""

from collections.abc import Iterator
from itertools import accumulate
from typing import Literal

from fastapi import APIRouter, Request, Response
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from saccade_server.events import JsonModel
from saccade_server.live.stats import BUCKETS_S
from saccade_server.server.context import AppContext, Context, SourceName

router = APIRouter()


class Health(JsonModel):
    status: Literal["ok", "degraded", "down"]
    problems: dict[str, str] | None = None


@router.get("/healthz", response_model_exclude_none=True, responses={503: {"model": Health}})
async def health(context: Context, request: Request, response: Response, source: SourceName = None) -> Health:
    """200 while every source, head and sink works, else 503. It needs no token, except to name problems."""
    service = context.service
    only = None if source is None else service.feed(source)
    problems = service.problems(only)
    if not problems:
        return Health(status="ok")
    response.status_code = 503
    all_down = all(name in problems for name in ([only.name] if only else service.feeds))
    shown = problems if request.scope["trusted"] else None
    return Health(status="down" if all_down else "degraded", problems=shown)


@router.get("/metrics", response_class=Response)
async def metrics(context: Context) -> Response:
    """Frames, drops, step time, latency, subscribers and subjects of each source, for Prometheus."""
    registry = CollectorRegistry()
    registry.register(_ServiceCollector(context))
    ProcessCollector(registry=registry)
    return Response(generate_latest(registry), media_type="text/plain; version=0.0.4; charset=utf-8")


class _ServiceCollector(Collector):
    """Reads the counts that the feeds keep anyway, so that metrics cost nothing until they are scraped."""

    def __init__(self, context: AppContext) -> None:
        self._context = context

    def collect(self) -> Iterator[Metric]:
        service = self._context.service
        by = ["source"]
        frames = CounterMetricFamily("saccade_frames", "Frames that the eye has seen.", labels=by)
        dropped = CounterMetricFamily("saccade_dropped_frames", "Frames replaced by a newer one.", labels=by)
        broken = CounterMetricFamily("saccade_broken_frames", "Frames skipped as damaged.", labels=by)
        missed = CounterMetricFamily("saccade_missed_events", "Events that slow readers lost.", labels=by)
        up = GaugeMetricFamily("saccade_source_up", "1 while the source is running.", labels=by)
        subscribers = GaugeMetricFamily("saccade_subscribers", "Sockets that take its events.", labels=by)
        viewers = GaugeMetricFamily("saccade_viewers", "Clients that stream its pictures.", labels=by)
        step = HistogramMetricFamily("saccade_step_seconds", "The eye's time for a frame.", labels=by)
        latency = HistogramMetricFamily("saccade_latency_seconds", "Frame read to events queued.", labels=by)
        sinks = GaugeMetricFamily("saccade_sink_up", "1 while the sink delivers.", labels=["sink"])
        motion = GaugeMetricFamily("saccade_motion", "1 while something has moved lately.", labels=by)
        subjects = GaugeMetricFamily("saccade_subjects", "Subjects in view.", labels=[*by, "label"])
        locks = GaugeMetricFamily("saccade_locks", "Targets in each state.", labels=[*by, "state"])
        heads = GaugeMetricFamily("saccade_head_up", "1 while the pan-tilt head works.", labels=by)
        for name, feed in service.feeds.items():
            result = feed.current_result()
            motion.add_metric([name], bool(result and result.motion))
            expected = dict.fromkeys(service.expected_labels(name), 0)
            counts = expected | dict(result.counts() if result else {})
            for label, count in counts.items():
                subjects.add_metric([name, label], count)
            states = [lock.state for lock in result.locks] if result else []
            for state in ("searching", "locked", "lost"):
                locks.add_metric([name, state], states.count(state))
            if feed.autotracker:
                heads.add_metric([name], feed.autotracker.problem() is None)
            for uplink in feed.uplinks:
                sinks.add_metric([uplink.name], uplink.problem() is None)
            frames.add_metric([name], feed.stats.frames)
            dropped.add_metric([name], feed.mailbox.dropped)
            broken.add_metric([name], feed.source.broken_frames)
            missed.add_metric([name], service.hub.missed[name])
            up.add_metric([name], feed.is_running and not feed.is_stuck())
            subscribers.add_metric([name], self._context.clients.count("subscribers", name))
            viewers.add_metric([name], self._context.clients.count("viewers", name))
            for family, durations in ((step, feed.stats.step), (latency, feed.stats.latency)):
                buckets = zip([*map(str, BUCKETS_S), "+Inf"], accumulate(durations.counts), strict=True)
                family.add_metric([name], list(buckets), durations.total_s)
        for relay in service.relays:
            sinks.add_metric([relay.name], relay.problem() is None)
        if service.store:
            sinks.add_metric(["--data"], service.store.writer.problem is None)
        yield from (frames, dropped, broken, missed, up, subscribers, viewers, step, latency, sinks)
        yield from (motion, subjects, locks, heads)
