"""What the page shows beside the picture. However many pages ask, the daemon is asked as by one.

The table is of the daemon's status, and the plots are of its history. Times are on the monotonic
clock, which the viewer shares with the daemon.
"""

import math
import os
import sys
import threading
import time
from collections import deque

from asap_client import RefusedError
from asap_client._protocol import Message
from asapd.apps.status.chains import chain_lines
from asapd.apps.status.follower import INTERVAL, Follower
from asapd.apps.status.records import fetch_records
from asapd.apps.status.table import client_cells, grouped, labels_of, pair_line, remark, source_line
from asapd.base.text import amount, percent, printable

_PLOTTED = ("rate", "gamma", "size", "median_processing_time", "median_latency", "worst_latency")
_SPAN = 600.0
_MOST_GONE = 12
_PATIENCE = 0.9  # the page must hear from the viewer even while the daemon is frozen
_LIFE = 2.0


class Figures:
    def __init__(self, paths: list[str]) -> None:
        self._paths = paths
        self._follower = Follower(paths)
        self._lock = threading.Lock()
        self._refresher = threading.Thread()
        self._asked_at = self._answered_at = -math.inf
        # Only the refresher touches these two.
        self._points: deque[Message] = deque()
        self._recorded: dict[str, tuple[float, Message]] = {}  # each client's last record
        self._latest: Message = {}

    def latest(self, after: float, span: float) -> Message:
        """It has the plots' points that are newer than `after` and at most `span` seconds old."""
        with self._lock:
            now = time.monotonic()
            if not self._refresher.is_alive() and now - self._asked_at > 0.9 * INTERVAL:
                self._refresher = threading.Thread(target=self._refresh, daemon=True)
                self._asked_at = now
                self._refresher.start()
            self._refresher.join(max(self._asked_at + _PATIENCE - now, 0))
            is_late = self._refresher.is_alive() and now - self._answered_at > _LIFE
            latest = self._trouble("waiting for the daemon to answer") if is_late else self._latest
        now = time.monotonic()
        points = [point for point in latest["points"] if point["time"] > max(after, now - span)]
        return latest | {"now": now, "points": points}

    def _refresh(self) -> None:
        try:
            notes = self._read_history()  # first, so that it has no client newer than the report
            report = self._follower.report()
        except OSError as error:
            self._latest = self._trouble(printable(str(error)))
        else:
            self._latest = {
                "source": source_line(report),
                "well": report["source"]["state"] == "streaming",
                "notes": [*_source_notes(report), *_chain_notes(report), *notes],
                "published": _streams_to_draw(report),
                "clients": self._rows([each for group in grouped(report) for each in group]),
                "points": tuple(self._points),
            }
        self._answered_at = time.monotonic()

    def _trouble(self, text: str) -> Message:
        rows = [
            row if row["health"] == "gone" else _without_figures(row, "unknown", None)
            for row in self._latest.get("clients", ())
        ]
        points = self._latest.get("points", ())
        return {"source": text, "well": False, "notes": [], "clients": rows, "points": points}

    def _read_history(self) -> list[Message]:
        """Returns a note if the daemon keeps none."""
        points = self._points
        try:
            records = fetch_records(self._paths, points[-1]["time"] if points else 0)
        except RefusedError as error:
            return [_note(f"no plots: {error}", is_bad=True)]
        for at, record in records:
            clients = {_key(client): client for client in record["clients"]}
            self._recorded |= {key: (at, client) for key, client in clients.items()}
            lines = {key: _values(client) for key, client in clients.items()}
            points.append({"time": at, "lines": lines | {"source": _values(record["source"])}})
        oldest = time.monotonic() - _SPAN
        while points and points[0]["time"] < oldest:
            points.popleft()
        self._recorded = {key: each for key, each in self._recorded.items() if each[0] >= oldest}
        return []

    def _rows(self, present: list[Message]) -> list[Message]:
        keys = set(map(_key, present))
        gone = [
            client
            for _, client in sorted(self._recorded.values(), key=lambda each: each[0])
            if _key(client) not in keys and client["pid"] != os.getpid()
        ][-_MOST_GONE:]
        clients = present + gone
        rows = []
        for client, label in zip(clients, labels_of(clients, sys.maxsize), strict=True):
            row = {
                "key": _key(client),
                "name": client["name"],
                "is_viewer": client.get("pid") == os.getpid(),
                "pool": _key(pool) if (pool := client.get("in_pool")) else None,
                "is_pool": "members" in client,
                "cells": {"client": label, "policy": printable(client["policy"])},
            }
            if row["key"] in keys:
                cells = client_cells(client) | row["cells"]
                rows += [
                    row | {"health": client["health"], "remark": remark(client), "cells": cells}
                ]
            else:
                ago = time.monotonic() - self._recorded[row["key"]][0]
                how = f": {printable(client['reason'])}" if client["left"] else ""
                rows += [_without_figures(row, "gone", f"it left {ago:.0f} s ago{how}")]
        return rows


def _key(client: Message) -> str:
    return f"{client.get('pid', 'pool')}/{client['id']}"


def _without_figures(row: Message, health: str, why: str | None) -> Message:
    cells = {name: row["cells"][name] for name in ("client", "policy")} | {"state": health}
    return row | {"health": health, "remark": why, "cells": cells}


def _values(entry: Message) -> dict[str, float]:
    if entry.get("health") == "stalled":
        return {}
    # A client writes its own times, and JSON has no infinity.
    known = (name for name in _PLOTTED if entry.get(name) is not None)
    return {name: float(f"{entry[name]:.3g}") for name in known if entry[name] < 1e300}


def _note(text: str, *, is_bad: bool) -> Message:
    return {"text": printable(text), "is_bad": is_bad}


def _streams_to_draw(report: Message) -> list[str]:
    """A lossless daemon waits for a stream's first reader, and that must not be the viewer."""
    read = {client.get("source") for client in report["clients"] if client["pid"] != os.getpid()}
    has_begun = report["source"]["state"] == "streaming"
    return [
        each["name"]
        for each in report["published"]
        if has_begun and (each["name"] in read or not each["lossless"])
    ]


def _chain_notes(report: Message) -> list[Message]:
    clients = [client for client in report["clients"] if client["pid"] != os.getpid()]
    lines = chain_lines(report["published"], clients, labels_of(clients))
    return [_note(line, is_bad=line.startswith("warning")) for line in lines]


def _source_notes(report: Message) -> list[Message]:
    source = report["source"]
    notes = [_note(f"warning: {each}", is_bad=True) for each in source.get("warnings", ())]
    if pair := source.get("pair"):
        notes.append(_note(pair_line(pair), is_bad=pair["synchronised"] is False))
    facts = [
        " ".join(str(source[name]) for name in ("model", "serial") if source.get(name)),
        source.get("link_megabits") and f"link: {source['link_megabits']:g} Mbit/s",
        source.get("dropped") and f"events lost before any client: {amount(source['dropped'])}",
        source["out_of_order"] and f"steps back of its clock: {source['out_of_order']}",
        f"daemon: {percent(report['daemon']['cpu'])} CPU",
    ]
    return [*notes, _note("; ".join(filter(None, facts)), is_bad=False)]
