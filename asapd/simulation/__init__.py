"""The daemon's own dispatcher, lanes, rings and policies, with clients on a simulated clock."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from asap_client import Counts, Package, Policy
from asapd.base.errors import UserError
from asapd.lanes.local_reader import LocalReader
from asapd.lanes.subscription import Hello, Subscription
from asapd.settings import Settings
from asapd.simulation.daemon import START, WAKE_UP_TIME, SimulatedDaemon
from asapd.simulation.trace import PACKAGE_DTYPE, Trace

Cost = Callable[[int, float], float]  # a package's size and the time so far, to its seconds

_LONGEST_WORK = 1e6  # seconds: the clock counts nanoseconds in 64 bits


class _Worker:
    def __init__(self, subscription: Subscription, cost: Cost) -> None:
        self.reader, self.cost = LocalReader(subscription.rings[0], copy=True), cost
        self.writer = subscription.lane.writer
        self.wakes_at = START  # infinite while it sleeps
        self.packages = 0  # that had been made when it fell asleep
        self.time: float | None = None  # of the package in hand

    def take(self, now: float) -> Package | None:
        self.reader.set_clock(now)
        if self.time is not None:
            self.reader.report(self.time)
        self.time, self.wakes_at, self.packages = None, math.inf, self.writer.packages
        return self.reader.receive(0)


def simulate(
    settings: Settings,
    policy: Policy,
    cost: Cost | Sequence[Cost],
    *,
    duration: float = math.inf,
    max_delay: float | None = 0.1,
    filters: dict[str, Any] | None = None,
    seed: int = 0,
    on_package: Callable[[Package], None] | None = None,
    workers: int = 1,
) -> Trace:
    """Runs for `duration` simulated seconds, or until the source ends and the clients are done.

    Several workers, or a cost for each, make a pool. The trace is then the whole pool's.
    """
    costs = [cost] * workers if callable(cost) else cost
    pool = "simulation" if len(costs) > 1 else None
    hello = Hello(policy, max_delay, pool=pool, filters=filters or {})
    end, rows = START + duration, []
    with contextlib.ExitStack() as stack:
        try:
            daemon = SimulatedDaemon(settings, hello, seed, len(costs))
        except ValueError as error:
            raise UserError(str(error)) from error
        stack.callback(daemon.close)
        team = [_Worker(*each) for each in zip(daemon.subscriptions, costs, strict=True)]
        for each in team:
            stack.callback(each.reader.close)
        while (worker := _next_to_wake(daemon, team, end)) is not None:
            if (package := worker.take(daemon.now)) is None:
                daemon.note_idle_client()
                continue
            if on_package:
                on_package(package)
            size, start = len(package.events), daemon.now - START
            time = worker.cost(size, start)
            timing = (package.latency, package.delivery_time, package.building_time)
            rows.append((start, size, time, *timing, package.gamma, package.dropped))
            worker.time, worker.wakes_at = time, daemon.now + min(time, _LONGEST_WORK)
        if daemon.failure:
            raise UserError(daemon.failure[1])
        counts = _counts(team)
        settled = counts.filtered + counts.thinned + counts.dropped + counts.delivered
        warnings = [*dict.fromkeys(daemon.warnings)]
        return Trace(np.array(rows, PACKAGE_DTYPE), counts, counts.source - settled, warnings)


def _next_to_wake(daemon: SimulatedDaemon, team: list[_Worker], end: float) -> _Worker | None:
    """Turns the daemon until then. None means that the run is over."""
    while True:
        first = min(team, key=lambda worker: worker.wakes_at)
        if daemon.is_finished or daemon.due >= min(first.wakes_at, end):
            daemon.now = max(daemon.now, min(first.wakes_at, end))
            return first if first.wakes_at < end else None
        daemon.turn()
        for worker in team:
            if worker.wakes_at == math.inf and worker.writer.packages != worker.packages:
                worker.wakes_at = daemon.now + WAKE_UP_TIME


def _counts(team: list[_Worker]) -> Counts:
    """Under marks every worker gets every event, so one worker's counts stand for the pool's."""
    snapshots = [snapshot for worker in team if (snapshot := worker.reader._snapshot())]
    first = Counts(*snapshots[0][0])
    if not any(snapshot[4] for snapshot in snapshots):
        return first
    thinned, dropped, delivered = np.sum([snapshot[0][2:] for snapshot in snapshots], 0).tolist()
    return dataclasses.replace(first, thinned=thinned, dropped=dropped, delivered=delivered)
