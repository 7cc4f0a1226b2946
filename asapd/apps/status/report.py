"""Turns two of the daemon's status snapshots into rates."""

import time

from asap_client._protocol import Message, ask
from asapd.apps.status.health import diagnose


def fetch_snapshot(paths: list[str]) -> Message:
    return ask(paths, {"type": "status"})


def streams_of(snapshot: Message, published: str | None) -> list[str]:
    """The camera's, or those of them that come with a published stream."""
    found = (each for each in snapshot.get("published", ()) if each["name"] == published)
    return list(next(found, snapshot["source"])["streams"])


def fetch_source(paths: list[str], published: str | None) -> Message:
    snapshot = fetch_snapshot(paths)
    return {**snapshot["source"], "streams": streams_of(snapshot, published)}


def is_same_daemon(before: Message, after: Message) -> bool:
    # In a container, a daemon that starts again has the same pid.
    totals = [
        (each["daemon"].get("cpu_seconds") or 0, each["source"]["events"])
        for each in (before, after)
    ]
    has_only_grown = all(earlier <= later for earlier, later in zip(*totals, strict=True))
    return has_only_grown and before["daemon"]["pid"] == after["daemon"]["pid"]


def make_report(before: Message, after: Message) -> Message:
    """What `asapd status --json` prints."""
    interval = max(after["time"] - before["time"], 1e-9)
    same_daemon = is_same_daemon(before, after)
    earlier = {client["id"]: client for client in before["clients"]} if same_daemon else {}
    events = after["source"]["events"] - (before["source"]["events"] if same_daemon else 0)
    is_shed = bool(after["source"].get("overloaded"))
    sent = {each["name"]: each["events"] for each in before.get("published", ()) if same_daemon}
    return {
        "time": after.get("unix_time") or time.time(),  # an older daemon gives none
        "daemon": _with_cpu(before["daemon"] if same_daemon else None, after["daemon"], interval),
        "source": {**after["source"], "rate": events / interval},
        "clients": [
            _client_report(earlier.get(client["id"]), client, interval, is_shed)
            for client in after["clients"]
        ],
        "published": [
            {**each, "rate": max(each["events"] - sent.get(each["name"], 0), 0) / interval}
            for each in after.get("published", ())
        ],
    }


def _with_cpu(before: Message | None, after: Message, interval: float) -> Message:
    cpu = None
    if before and None not in (before.get("cpu_seconds"), after.get("cpu_seconds")):
        cpu = (after["cpu_seconds"] - before["cpu_seconds"]) / interval
    return {**after, "cpu": cpu}


def _client_report(
    before: Message | None, after: Message, interval: float, is_shed: bool
) -> Message:
    recent = {
        name: max(count - (before["counts"][name] if before else 0), 0)
        for name, count in after["counts"].items()
    }
    settled = recent["thinned"] + recent["dropped"] + recent["delivered"]
    report = _with_cpu(before, after, interval)
    if (offered := recent["source"] - recent["filtered"]) > 0:
        # The daemon gives the last package's, which under Budget swings from one to the next.
        report["gamma"] = max(1 - recent["thinned"] / offered, 0.0) * after.get("chosen", 1)
    report["rate"] = recent["delivered"] / interval
    report["kept"] = recent["delivered"] / settled if settled else None
    report["health"], report["reason"] = diagnose(before, report, recent, interval, is_shed)
    for name in ("chosen", "advice", "histograms"):  # other figures are made from these
        report.pop(name, None)
    for name in ("worst_latency", "worst_processing_time"):  # an older daemon has neither
        report.setdefault(name, None)
    return report
