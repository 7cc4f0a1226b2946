"""What `asapd info` says of a trace, beyond what it says of any recording."""

import heapq
from pathlib import Path
from typing import Any

from asap_client._protocol import decode_policy, describe_policy
from asapd.base.text import duration, printable, table
from asapd.formats import ReadOptions
from asapd.formats.file import RecordingFile
from asapd.formats.trace import Entry, Trace

_SLOWEST = 5


def summarise_trace(path: Path) -> dict[str, Any]:
    file = RecordingFile(path, ReadOptions())
    file.is_quiet = True  # it has been read once already
    trace = Trace(file, copy=False)
    totals = dict.fromkeys(("packages", "left_out", "gaps", "dropped"), 0)
    slowest: list[tuple[float, int, dict[str, Any]]] = []  # a heap
    unfinished = None
    for entry in trace.entries():
        totals["packages"] += 1
        totals["left_out"] += entry.left_out
        totals["gaps"] += entry.package.after_gap
        totals["dropped"] += entry.package.dropped
        if entry.took is None:
            unfinished = _facts(entry)
        elif len(slowest) < _SLOWEST or entry.took > slowest[0][0]:
            push = heapq.heappush if len(slowest) < _SLOWEST else heapq.heapreplace
            push(slowest, (entry.took, totals["packages"], _facts(entry)))
    totals["left_out"] += trace.left_out
    return {
        "client": str(trace.wishes.get("name")),
        "policy": _policy(trace.wishes.get("policy")),
        **totals,
        "ending": trace.ending,
        "unfinished": unfinished,
        "slowest": [facts for *_, facts in sorted(slowest, reverse=True)],
    }


def _facts(entry: Entry) -> dict[str, Any]:
    package, events = entry.package, entry.package.events
    return {
        "sequence": package.sequence,
        "took": entry.took,
        "events": len(events),
        "latency": package.latency,
        "first_timestamp": int(events["t"][0]) if len(events) else None,
    }


def _policy(fields: Any) -> str:
    try:
        return describe_policy(decode_policy(fields))
    except (ValueError, TypeError):  # of a later release
        return str(fields)


def describe_trace(summary: dict[str, Any]) -> str:
    lines = {label: printable(summary[label]) for label in ("client", "policy")}
    lines["packages"] = f"{summary['packages']:,}"
    if summary["left_out"]:
        lines["left out"] = f"{summary['left_out']:,} packages, as the disk was too slow"
    lines["gaps"] = f"{summary['gaps']:,}"
    lines["dropped"] = f"{summary['dropped']:,} events"
    lines["ending"] = printable(summary["ending"] or "none: the client died, or still runs")
    if summary["unfinished"]:
        lines["unfinished"] = f"package {summary['unfinished']['sequence']}"
    rows = [
        [
            str(each["sequence"]),
            duration(each["took"]),
            f"{each['events']:,}",
            duration(each["latency"]),
            "-" if each["first_timestamp"] is None else str(each["first_timestamp"]),
        ]
        for each in summary["slowest"]
    ]
    heading = ["slowest packages", "took", "events", "latency", "first timestamp"]
    slowest = ["", *table([heading, *rows], "<>")] if rows else []
    return "\n".join([*(f"{label:<12}{value}" for label, value in lines.items()), *slowest])
