"""Turns two of the daemon's status snapshots into rates."""

import time

from asap_client._protocol import Message, ask
from asapd.apps.status.health import diagnose, diagnose_load, offered_in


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
    clients = [
        _client_report(earlier.get(client["id"]), client, interval, is_shed)
        for client in after["clients"]
    ]
    earlier = {pool["id"]: pool for pool in before.get("pools", ())} if same_daemon else {}
    pools = [
        _pool_report(earlier.get(pool["id"]), pool, clients, interval, is_shed)
        for pool in after.get("pools", ())  # an older daemon has none
    ]
    for entry in (*clients, *pools):
        for name in ("chosen", "advice", "histograms", "capacity"):  # they only make other figures
            entry.pop(name, None)
    return {
        "time": after.get("unix_time") or time.time(),  # an older daemon gives none
        "daemon": _with_cpu(before["daemon"] if same_daemon else None, after["daemon"], interval),
        "source": {**after["source"], "rate": events / interval},
        "published": [
            {**each, "rate": max(each["events"] - sent.get(each["name"], 0), 0) / interval}
            for each in after.get("published", ())
        ],
        "clients": clients,
        "pools": pools,
    }


def _with_cpu(before: Message | None, after: Message, interval: float) -> Message:
    cpu = None
    if before and None not in (before.get("cpu_seconds"), after.get("cpu_seconds")):
        cpu = (after["cpu_seconds"] - before["cpu_seconds"]) / interval
    return {**after, "cpu": cpu}


def _gained(before: Message | None, after: Message) -> dict[str, int]:
    return {
        name: max(count - (before["counts"][name] if before else 0), 0)
        for name, count in after["counts"].items()
    }


def _shares(entry: Message, recent: dict[str, int], interval: float) -> Message:
    settled = recent["thinned"] + recent["dropped"] + recent["delivered"]
    kept = recent["delivered"] / settled if settled else None
    shares = {"rate": recent["delivered"] / interval, "kept": kept}
    if (offered := offered_in(recent)) > 0:
        # The daemon gives the last package's, which under Budget swings from one to the next.
        shares["gamma"] = max(1 - recent["thinned"] / offered, 0.0) * entry.get("chosen", 1)
    return shares


def _client_report(
    before: Message | None, after: Message, interval: float, is_shed: bool
) -> Message:
    recent = _gained(before, after)
    report = _with_cpu(before, after, interval) | _shares(after, recent, interval)
    report["health"], report["reason"] = diagnose(before, report, recent, interval, is_shed)
    for name in ("worst_latency", "worst_processing_time", "pool"):  # an older daemon has none
        report.setdefault(name, None)
    return report


def _pool_report(
    before: Message | None, after: Message, clients: list[Message], interval: float, is_shed: bool
) -> Message:
    """It has a client's figures. If the pool cannot keep up, that is its members' health too."""
    members = [client for client in clients if client["id"] in after["members"]]
    working = [member for member in members if member["health"] != "stalled"]
    timed = [member for member in working if member["processing_time"]]
    recent, first = _gained(before, after), (working or members)[0]
    pool = after | {name: first[name] for name in ("policy", "policy_fields", "gamma", "advice")}
    pool |= _shares(after, recent, interval) | {"filters": first.get("filters")}
    if pool["policy_fields"].get("mark"):  # each chooses among all the events, and none the same
        pool["gamma"] = min(sum(member["gamma"] for member in working), 1.0)
    for name in ("size", "processing_time", "latency"):
        pool[name] = sum(member[name] for member in timed) / len(timed) if timed else None
    cpus = {member["pid"]: member["cpu"] for member in members if member["cpu"] is not None}
    pool["cpu"] = sum(cpus.values()) if cpus else None
    pool["capacity"] = sum(member["size"] / member["processing_time"] for member in timed)
    health, reason = diagnose_load(before, pool, recent, interval, is_shed)
    if not working:
        health, reason = "stalled", "all of its members are stalled"
    elif pool["policy_fields"]["kind"] != "budget":  # there, each has a budget of its own to meet
        # Which member is given a package, or has a loss put down to it, is a matter of chance.
        for member in working:
            if health == "overloaded":
                member["health"], member["reason"] = health, f"its pool cannot keep up: {reason}"
            elif member["health"] == "overloaded":
                member["health"], member["reason"] = health, reason
    return pool | {"health": health, "reason": reason}
