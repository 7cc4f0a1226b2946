"""A daemon's history as a short table of what changed, and when."""

import time
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from asap_client._protocol import Message
from asapd.apps.status.table import labels_of, wrapped
from asapd.base.text import SYNCHRONISED, amount, duration, percent, printable, table, width

_RATE_STEP = 2.0  # the factor by which the source's rate must change to get a row
_LEAST_RATE = 1000  # below it, a still scene's noise would pass for change
_KEPT_STEP = 0.25
_LONG_INTERVAL = 2.0
_RUN_GAP = 15  # records: changes that are closer than this make one run
_SHORT_RUN = 4


class _Change(NamedTuple):
    second: int  # the place of its record
    client: int | None  # or the source
    topic: object  # a long run of changes on one topic is shortened
    state: object  # to the first change to each state, and the last change
    text: str


def change_lines(records: list[Message], columns: int) -> list[str]:
    if not records:
        return ["the daemon has only just started, and has no history yet"]
    clients = {client["id"]: client for record in records for client in record["clients"]}
    labels = dict(zip(clients, labels_of([*clients.values()]), strict=True))
    changes = _shortened([*_source_changes(records), *_client_changes(records)])
    changes = sorted([*changes, *_worst_latencies(records)], key=lambda change: change.second)
    cells = [("time", "who", "what")] + [
        (_clock(records[second]), "source" if client is None else labels[client], printable(text))
        for second, client, _, _, text in changes
    ]
    starts = table([(when, who, "|") for when, who, _ in cells], "<")
    indent = width(starts[0]) - 1
    lines = [
        f"from {_clock(records[0], '%Y-%m-%d %H:%M:%S')} to {_clock(records[-1], '%X %Z')}",
        "",
    ]
    for start, (_, _, text) in zip(starts, cells, strict=True):
        first, *rest = wrapped(text, columns - indent)
        lines += [start[:-1] + first, *(" " * indent + line for line in rest)]
    return lines


def _clock(record: Message, layout: str = "%H:%M:%S") -> str:
    return time.strftime(layout, time.localtime(record["time"]))


def _source_changes(records: list[Message]) -> Iterator[_Change]:
    before: Message = {"state": None, "warnings": [], "synchronised": None, "dropped": 0}
    shown_rate = 0.0
    for second, record in enumerate(records):
        source, found = record["source"], list[tuple[str, object, str]]()
        state, rate = source["state"], max(source["rate"], _LEAST_RATE)
        if record["interval"] > _LONG_INTERVAL:
            found += [("pause", None, f"the daemon stood still for {record['interval']:.0f} s")]
        has_stepped = not shown_rate / _RATE_STEP < rate < shown_rate * _RATE_STEP
        if state == "streaming" and (has_stepped or state != before["state"]):
            topic = "rate" if state == before["state"] else "state"
            found += [(topic, state, f"streaming {amount(source['rate'])} events/s")]
            shown_rate = rate
        elif state != before["state"]:
            found += [("state", state, state)]
        for warning in source["warnings"]:
            if warning not in before["warnings"]:
                found += [("warning", warning, f"warning: {warning}")]
        if before["warnings"] and not source["warnings"]:
            found += [("warning", None, "no more warnings")]
        if (verdict := source["synchronised"]) != before["synchronised"]:
            found += [("pair", verdict, f"the pair is {SYNCHRONISED[verdict]}")]
        if source["dropped"] and not before["dropped"]:
            found += [("loss", None, _loss(records[second:]))]
        if count := record["unlisted_clients"]:
            found += [("unlisted", None, f"{count} more clients came and left")]
        yield from (_Change(second, None, *each) for each in found)
        before = source


def _loss(records: list[Message]) -> str:
    events = seconds = 0
    for record in records:
        if not record["source"]["dropped"]:
            break
        events, seconds = events + record["source"]["dropped"], seconds + record["interval"]
    return f"lost {events:,} events in {seconds:.0f} s"


def _client_changes(records: list[Message]) -> Iterator[_Change]:
    latest: dict[int, Message] = {}
    shown_kept: dict[int, float] = {}
    for second, record in enumerate(records):
        for client in record["clients"]:
            number, policy, kept = client["id"], client["policy"], client["kept"]
            found: list[tuple[object, object, str]] = []
            before, latest[number] = latest.get(number), client
            presence = client["name"]  # one that keeps restarting has a new id each time
            if not before:
                found += [(presence, None, f"{'joined' if second else 'connected'} with {policy}")]
            elif policy != before["policy"]:
                found += [((number, "policy"), None, f"changed to {policy}")]
            health = client["health"]
            if client["left"]:
                found += [(presence, client["left"], f"left: {client['reason']}")]
            elif health != (before["health"] if before else "ok"):
                text = "ok" if health == "ok" else f"{health.upper()}: {client['reason']}"
                found += [((number, "health"), health, text)]
            elif kept is not None and abs(kept - shown_kept.get(number, 1)) >= _KEPT_STEP:
                found += [((number, "kept"), None, f"keeps {percent(kept)} of the events")]
                shown_kept[number] = kept
            yield from (_Change(second, number, *each) for each in found)


def _worst_latencies(records: list[Message]) -> Iterator[_Change]:
    worst: dict[str, tuple[float, int, int]] = {}
    for second, record in enumerate(records):
        for client in record["clients"]:
            if (latency := client["worst_latency"]) is not None:
                found = (latency, second, client["id"])
                worst[client["name"]] = max(worst.get(client["name"], found), found)
    for latency, second, number in worst.values():
        yield _Change(second, number, None, None, f"its worst latency: {duration(latency)}")


def _shortened(changes: list[_Change]) -> list[_Change]:
    runs: dict[object, list[list[int]]] = defaultdict(list)
    for index, change in enumerate(changes):
        of_topic = runs[change.client is None, change.topic]
        if not of_topic or change.second - changes[of_topic[-1][-1]].second >= _RUN_GAP:
            of_topic.append([])
        of_topic[-1].append(index)
    shown = dict(enumerate(changes))
    for run in (run for of_topic in runs.values() for run in of_topic if len(run) > _SHORT_RUN):
        firsts = {changes[index].state: index for index in reversed(run)}.values()
        if hidden := set(run[:-1]).difference(firsts):
            for index in hidden:
                del shown[index]
            last = changes[run[-1]]
            shown[run[-1]] = last._replace(text=f"{last.text} (after {len(hidden)} more such rows)")
    return [*shown.values()]
