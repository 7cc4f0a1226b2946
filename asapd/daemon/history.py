"""A record of each second of the last ten minutes. Only the worker thread touches it."""

import logging
from collections import deque
from dataclasses import dataclass

from asap_client._protocol import Message
from asapd.apps.status import histogram
from asapd.apps.status.records import pack
from asapd.apps.status.report import make_report
from asapd.daemon.status import summarise_client

log = logging.getLogger(__name__)

INTERVAL = 1.0
MOST_BYTES = 2**23
MOST_DEPARTURES = 64  # in one record, so that a client in a loop cannot push the rest out

_MOST_RECORDS = 600
_PAGE_BYTES = 2**17  # the serving thread sends a reply, so it is kept short
_LINES_AT_ONCE = 5  # on one client's health
_LINE_INTERVAL = 30.0  # once those are used up
_KEPT_OF_A_REPORT = ("id", "name", "pid", "policy", "health", "reason", "rate", "kept")


@dataclass
class _HealthLog:
    """Logs each change of one client's health or, if they come too often, the latest."""

    health: str = "ok"
    unlogged: int = 0
    allowance: float = _LINES_AT_ONCE

    def note(self, client: Message, interval: float) -> None:
        self.unlogged += client["health"] != self.health
        self.health = client["health"]
        self.allowance = min(self.allowance + interval / _LINE_INTERVAL, _LINES_AT_ONCE)
        if self.unlogged and self.allowance >= 1:
            reason = f": {client['reason']}" if client["reason"] else ""
            others = f" ({self.unlogged} changes since its last line)" * (self.unlogged > 1)
            log.info('"%s" is %s%s%s', client["name"], self.health, reason, others)
            self.unlogged, self.allowance = 0, self.allowance - 1


class History:
    def __init__(self, status: Message) -> None:
        self._before = status
        # Packed, which keeps them small and gives the garbage collector nothing to walk.
        self._records: deque[tuple[float, bytes]] = deque()
        self._bytes = 0
        self._departures: list[Message] = []
        self._unlisted = 0
        self._latest: dict[int, Message] = {}  # by client
        self._logs: dict[int, _HealthLog] = {}

    def note_departure(self, reading: Message) -> None:
        is_known = reading["id"] in self._latest
        if is_known or len(self._departures) < MOST_DEPARTURES:
            self._departures.append(summarise_client(reading))
        else:
            self._unlisted += 1

    def record(self, status: Message) -> None:
        before, self._before = self._before, status
        departures, self._departures = self._departures, []
        unlisted, self._unlisted = self._unlisted, 0
        readings = sorted(status["clients"] + departures, key=lambda client: client["id"])
        report = make_report(before, status | {"clients": readings})
        earlier = {client["id"]: client for client in before["clients"]}
        clients = [
            _client_record(earlier.get(reading["id"]), reading, client)
            for reading, client in zip(readings, report["clients"], strict=True)
        ]
        interval = status["time"] - before["time"]
        record = {
            "time": report["time"],
            "interval": interval,
            "source": _source_record(before["source"], report["source"]),
            "clients": clients,
            "unlisted_clients": unlisted,
        }
        self._keep(status["time"], pack(record))
        self._latest = {client["id"]: client for client in clients if not client["left"]}
        self._logs = {number: self._logs.get(number) or _HealthLog() for number in self._latest}
        for number, client in self._latest.items():
            self._logs[number].note(client, interval)

    def add_to(self, status: Message) -> Message:
        """Gives each client its health in the last second, and counts that second's worst times."""
        for client in status["clients"]:
            latest = self._latest.get(client["id"], {})
            client["health"] = latest.get("health", "ok")
            for name in ("worst_latency", "worst_processing_time"):
                if latest.get(name) is not None:
                    client[name] = max(client[name] or 0, latest[name])
        return status

    def page(self, after: float) -> Message:
        """The oldest records since that time, as many as suit one reply."""
        records, size = [], 0
        for time, data in self._records:
            if time > after:
                if size >= _PAGE_BYTES:
                    break
                records.append((time, data))
                size += len(data)
        return {"type": "history", "records": records, "more": size >= _PAGE_BYTES}

    def _keep(self, time: float, data: bytes) -> None:
        self._records.append((time, data))
        self._bytes += len(data)
        while len(self._records) > _MOST_RECORDS or self._bytes > MOST_BYTES:
            self._bytes -= len(self._records.popleft()[1])


def _source_record(before: Message, source: Message) -> Message:
    return {
        **{name: source[name] for name in ("state", "rate", "overloaded", "warnings")},
        "dropped": max(source["dropped"] - before["dropped"], 0),
        "synchronised": source.get("pair", {}).get("synchronised"),
    }


def _client_record(before: Message | None, reading: Message, report: Message) -> Message:
    """A figure of its packages is None if it finished none, and never an older one."""
    record = {name: report[name] for name in _KEPT_OF_A_REPORT}
    dropped_before = before["counts"]["dropped"] if before else 0
    record["dropped"] = max(reading["counts"]["dropped"] - dropped_before, 0)
    for name, worst in zip(histogram.TIMINGS, reading["worst"], strict=True):
        counts = reading["histograms"][name]
        if before:
            counts = [
                now - then for now, then in zip(counts, before["histograms"][name], strict=True)
            ]
        record[f"median_{name}"] = histogram.median(counts, worst) if any(counts) else None
        record[f"worst_{name}"] = worst if any(counts) else None
    for name in ("size", "gamma"):
        record[name] = None if record["worst_latency"] is None else report[name]
    record["left"], record["reason"] = reading.get("left", (None, record["reason"]))
    return record
