"""The daemon's status as Prometheus's metrics. A scrape is one status request, and no client."""

import math
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

from asap_client._protocol import Message
from asapd.apps.status import histogram
from asapd.apps.status.health import WORST_FIRST
from asapd.apps.status.report import is_same_daemon
from asapd.base.text import printable

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MOST_NAMES = 100
OTHERS = "(others)"

_NAME_LIFE = 3600.0  # seconds after its last client has left
_FATES = ("filtered", "thinned", "dropped", "delivered", "shared")  # the last, only in a pool
_BUCKETS = range(16, histogram.BUCKETS - 1, histogram.BUCKETS_AN_OCTAVE)  # 16 µs to 8.4 s
_TIMINGS = {
    "latency": "The age of a package's oldest event when the client takes it.",
    "processing_time": "The time that the client spends on a package.",
}

_Totals = dict[object, float]


class Metrics:
    """Series go by a client's name, so they carry on when it or the daemon starts again."""

    def __init__(self, fetch_status: Callable[[], Message]) -> None:
        self._fetch_status = fetch_status
        self._lock = threading.Lock()
        self._before: Message | None = None
        self._totals: dict[str, _Totals] = {}
        self._seen_at: dict[str, float] = {}
        self._registry = CollectorRegistry()
        self._registry.register(self)

    def text(self) -> bytes:
        with self._lock:
            return bytes(generate_latest(self._registry))

    def collect(self) -> Iterator[Metric]:
        try:
            status = self._fetch_status()
        except OSError:
            status = None
        yield GaugeMetricFamily("asapd_up", "Whether the daemon answers.", status is not None)
        if status:
            yield from _source_metrics(status["source"])
            yield from self._client_metrics(self._add(status))

    def _add(self, status: Message) -> Counter[tuple[str, str]]:
        """Adds what clients have gained since the last scrape. Counts them by name and health."""
        before, self._before, now = self._before, status, status["time"]
        known = before["clients"] if before and is_same_daemon(before, status) else []
        earlier = {client["id"]: _totals_of(client) for client in known}
        self._seen_at |= {printable(client["name"]): now for client in status["clients"]}
        self._totals = {
            name: totals
            for name, totals in self._totals.items()
            if now - self._seen_at[name] < _NAME_LIFE
        }
        healths: Counter[tuple[str, str]] = Counter()
        for client in status["clients"]:
            name = printable(client["name"])
            if name not in self._totals and len(self._totals) >= MOST_NAMES:
                name = OTHERS
            totals, old = self._totals.setdefault(name, {}), earlier.get(client["id"], {})
            for key, value in _totals_of(client).items():
                gain = value - old.get(key, 0)  # a client writes its own figures, so check them
                totals[key] = totals.get(key, 0) + (gain if 0 < gain < math.inf else 0)
            healths[name, client.get("health", "ok")] += 1
            self._seen_at[name] = now
        self._seen_at = {name: self._seen_at[name] for name in self._totals}
        return healths

    def _client_metrics(self, healths: Counter[tuple[str, str]]) -> Iterator[Metric]:
        clients = GaugeMetricFamily(
            "asapd_clients", "The connected clients of that name.", labels=("client", "health")
        )
        events = CounterMetricFamily(
            "asapd_client_events", "Events by what became of them.", labels=("client", "fate")
        )
        for name, totals in self._totals.items():
            for health in WORST_FIRST:
                clients.add_metric((name, health), healths[name, health])
            for fate in _FATES:
                if fate in totals:
                    events.add_metric((name, fate), totals[fate])
        yield from (clients, events)
        for timing, meaning in _TIMINGS.items():
            family = HistogramMetricFamily(
                f"asapd_client_{timing}_seconds", meaning, labels=("client",)
            )
            for name, totals in self._totals.items():
                if timing in totals:
                    below = [*accumulate(totals[timing, i] for i in range(histogram.BUCKETS))]
                    buckets = [(str(histogram.upper_bound(i)), below[i]) for i in _BUCKETS]
                    family.add_metric((name,), [*buckets, ("+Inf", below[-1])], totals[timing])
            yield family


def _totals_of(client: Message) -> _Totals:
    totals: _Totals = {fate: count for fate, count in client["counts"].items() if fate in _FATES}
    if histograms := client.get("histograms"):  # an older daemon has none
        for timing in _TIMINGS:
            totals[timing] = histograms[f"{timing}_sum"]
            totals |= {(timing, bucket): count for bucket, count in enumerate(histograms[timing])}
    return totals


def _source_metrics(source: Message) -> Iterator[Metric]:
    facts = ("name", "model", "serial")
    info = GaugeMetricFamily("asapd_source_info", "What the source is.", labels=facts)
    info.add_metric([printable(str(source.get(fact) or "")) for fact in facts], 1)
    yield info
    for name, meaning, value in (
        ("streaming", "Whether the source is streaming.", source["state"] == "streaming"),
        (
            "overloaded",
            "Whether it sends more than the daemon can carry.",
            source.get("overloaded"),
        ),
        ("warnings", "How many warnings the status has.", len(source.get("warnings", ()))),
        (
            "synchronised",
            "Whether a pair shares a clock.",
            source.get("pair", {}).get("synchronised"),
        ),
    ):
        if value is not None:
            yield GaugeMetricFamily(f"asapd_source_{name}", meaning, value)
    yield CounterMetricFamily("asapd_source_events", "Events from the source.", source["events"])
    yield CounterMetricFamily(
        "asapd_source_dropped_events", "Events lost before any client.", source.get("dropped", 0)
    )
