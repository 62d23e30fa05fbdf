"""Prometheus metrics. No label names a party, an asset or a gateway: that would leak, and grow without bound."""

import re
from collections.abc import Callable, Iterator, Mapping

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from central.market.marketplace import Phase
from central.market.order import AssetState
from central.platform.platform import Platform
from protocol.day import step_start

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_METHODS = {"GET", "HEAD", "PUT", "POST", "DELETE"}
_BUCKETS_S = (0.005, 0.025, 0.1, 0.5, 2.5, 10, 60)

# By part of the service: its trouble in words, or `None`.
HealthSource = Callable[[], Mapping[str, str | None]]
# By name: how often something has happened since the start.
CounterSource = Callable[[], Mapping[str, int]]


class Metrics(Collector):
    def __init__(self, platform: Platform, health: HealthSource, counters: CounterSource) -> None:
        self._platform, self._health, self._counters = platform, health, counters
        # Its own registry, since the platform is opened anew after a restore.
        self._registry = registry = CollectorRegistry()
        self._requests = Counter(
            "flexclear_http_requests", "Requests answered.", ["method", "route", "status"], registry=registry
        )
        self._durations = Histogram(
            "flexclear_http_request_seconds", "Time to answer.", ["route"], registry=registry, buckets=_BUCKETS_S
        )
        ProcessCollector(registry=registry)
        registry.register(self)

    def count_request(self, method: str, route: str, status: int, duration_s: float) -> None:
        """`route` is the template, or empty if the request reached none."""
        self._requests.labels(method if method in _METHODS else "other", route or "none", status).inc()
        self._durations.labels(route or "none").observe(duration_s)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        store, today = self._platform.store, self._platform.today()
        healthy = {part: trouble is None for part, trouble in self._health().items()}
        yield _gauge("healthy", "1 while the part works.", "part", healthy)
        counts = dict.fromkeys(map(str, AssetState), 0) | store.contracts.counts_by_state()
        yield _gauge("assets", "Contracted assets.", "state", counts)
        days = {"yesterday": today.shifted(-1).date, "today": today.date, "tomorrow": today.shifted(1).date}
        failed = {k: sum(s.outcome == "failed" for s in store.days.stages(day).values()) for k, day in days.items()}
        yield _gauge("failed_stages", "Stages of the delivery day that stand as failed.", "day", failed)
        unmet = {k: sum(any(each.unmet) for each in store.orders.reliefs(day)) for k, day in days.items()}
        yield _gauge("unmet_problems", "Problems of the delivery day that are not wholly met.", "day", unmet)
        by_status = store.phases.counts(step_start(self._platform.clock.now()))
        by_phase = {phase.value: sum(n for each, n in by_status.items() if each.phase is phase) for phase in Phase}
        yield _gauge("quarter_hours", "Running and coming quarter hours of all marketplaces.", "phase", by_phase)
        waiting = sum(each.waiting for each in store.webhooks.page())
        yield GaugeMetricFamily("flexclear_webhook_backlog", "Notices that have not reached their webhook.", waiting)
        for name, count in self._counters().items():
            yield CounterMetricFamily(f"flexclear_{re.sub(r'[^a-zA-Z0-9]+', '_', name)}", "Since the start.", count)


def _gauge(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"flexclear_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
