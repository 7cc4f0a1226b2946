"""Turns two of the daemon's status snapshots into rates, and says how each client is doing."""

from typing import Any

from asap_client._control import ask
from asap_client._wire import Message

_STALLED_AFTER = 1.0


def fetch_snapshot(paths: list[str]) -> Message:
    return ask(paths, {"type": "status"})


def make_report(before: Message, after: Message) -> Message:
    """What `asapd status --json` prints."""
    interval = max(after["time"] - before["time"], 1e-9)
    same_daemon = before["daemon"]["pid"] == after["daemon"]["pid"]
    earlier = {client["id"]: client for client in before["clients"]} if same_daemon else {}
    events = after["source"]["events"] - before["source"]["events"]
    return {
        "daemon": _with_cpu(before["daemon"] if same_daemon else None, after["daemon"], interval),
        "source": {**after["source"], "rate": max(events, 0) / interval},
        "clients": [
            _client_report(earlier.get(client["id"]), client, interval)
            for client in after["clients"]
        ],
    }


def _with_cpu(before: Message | None, after: Message, interval: float) -> Message:
    cpu = None
    if before and before["cpu_seconds"] is not None and after["cpu_seconds"] is not None:
        cpu = (after["cpu_seconds"] - before["cpu_seconds"]) / interval
    return {**after, "cpu": cpu}


def _client_report(before: Message | None, after: Message, interval: float) -> Message:
    recent = {
        name: max(count - (before["counts"][name] if before else 0), 0)
        for name, count in after["counts"].items()
    }
    settled = recent["thinned"] + recent["dropped"] + recent["delivered"]
    report = _with_cpu(before, after, interval)
    report["kept"] = recent["delivered"] / settled if settled else None
    report["health"], report["reason"] = _diagnose(after, recent, interval)
    return report


def _diagnose(client: Message, recent: dict[str, Any], interval: float) -> tuple[str, str | None]:
    if client["busy_for"] > max(_STALLED_AFTER, 2 * (client["processing_time"] or 0)):
        return "stalled", f"it has been on one package for {client['busy_for']:.1f} s"
    backlog = client["waiting"] or recent["dropped"]
    if backlog and not recent["delivered"] and not client["busy_for"]:
        return "stalled", "packages are waiting and it is not reading them"
    if recent["dropped"] and recent["delivered"] and client["processing_time"]:
        offered = (recent["source"] - recent["filtered"] - recent["thinned"]) / interval
        capacity = client["size"] / client["processing_time"]
        if capacity < offered:
            reason = f"it is sent {offered:,.0f} events/s and can process {capacity:,.0f}"
            return "overloaded", f"{reason}; Budget(latency) would thin them to fit"
    if recent["dropped"]:
        return "losing", f"{recent['dropped']:,} events were dropped, in a stall or a burst"
    policy = client["policy_fields"]
    if policy["kind"] == "budget" and (client["processing_time"] or 0) > policy["latency"]:
        return "overloaded", "one package takes longer than its budget, however small"
    return "ok", None
