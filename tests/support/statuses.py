"""A daemon's status as plain values that a test moves on, and the history that it makes."""

import copy
import math
from itertools import count

from asap_client import FixedSize
from asapd.apps.status.records import unpack
from asapd.daemon.history import History
from asapd.daemon.status import summarise

START = 1_800_000_000  # in Unix seconds
FATES = ("filtered", "thinned", "dropped", "delivered")
TIMINGS = ("latency", "processing_time")


class Reading(dict):
    """Of one client."""

    def count(self, **fates):
        for fate, events in fates.items():
            self["counts"][fate] += events
            self["counts"]["source"] += events

    def finish(self, latency, processing_time=0.001, size=100):
        """One package."""
        self.count(delivered=size)
        self["samples"] = [*self["samples"][-63:], (size, processing_time, latency, size)]
        self["worst"] = tuple(map(max, self["worst"], (latency, processing_time)))
        for name, seconds in zip(TIMINGS, (latency, processing_time), strict=True):
            bucket = next((i for i in range(95) if seconds * 1e6 < 2 ** (i / 4)), 95)
            self["histograms"][name][bucket] += 1
            self["histograms"][f"{name}_sum"] += seconds


class MadeUpDaemon:
    def __init__(self, pid=10):
        self.now, self.clients, self._pid, self._numbers = 0.0, [], pid, count(1)
        self.source = {
            "name": "a camera",
            "state": "streaming",
            "resolution": [346, 260],
            "events": 0,
            "dropped": 0,
            "overloaded": False,
            "warnings": [],
        }
        self.history = History(self._snapshot())

    def join(self, name, pid=20):
        histograms = {name: [0] * 96 for name in TIMINGS} | {f"{name}_sum": 0 for name in TIMINGS}
        reading = Reading(id=next(self._numbers), name=name, pid=pid, policy=FixedSize(100))
        reading.update(samples=[], histograms=histograms, worst=(0, 0), gamma=1.0)
        reading.update(busy_for=0, waiting=0, counts=dict.fromkeys(("source", *FATES), 0))
        self.clients.append(reading)
        return reading

    def leave(self, reading, how="closed"):
        self.clients.remove(reading)
        self.history.note_departure({**reading, "left": (how, f"it {how}")})

    def run(self, seconds=1, rate=1e5, interval=1):
        for _ in range(seconds):
            self.now += interval
            self.source["events"] += math.floor(rate * interval)
            self.history.record(self._snapshot())
            for reading in self.clients:
                reading["worst"] = (0, 0)

    def status(self):
        return self.history.add_to(self._snapshot())

    def records(self):
        found, page = [], {"more": True, "records": [(0, None)]}
        while page["more"]:
            page = self.history.page(page["records"][-1][0])
            found += (unpack(data) for _, data in page["records"])
        return found

    def _snapshot(self):
        status = {"time": self.now, "unix_time": START + self.now, "daemon": {"pid": self._pid}}
        return summarise(copy.deepcopy(status | {"source": self.source, "clients": self.clients}))
