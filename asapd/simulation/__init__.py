"""The daemon's own dispatcher, lanes, rings and policies, with a client on a simulated clock."""

import contextlib
import dataclasses
import math
from collections.abc import Callable

import numpy as np

from asap_client import Counts, Package, Policy
from asapd.base.errors import UserError
from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.lane import Lane, ring_capacity
from asapd.lanes.local_reader import LocalReader
from asapd.lanes.ring import Ring
from asapd.policies import make_rule
from asapd.settings import Settings
from asapd.simulation.trace import PACKAGE_DTYPE, Trace
from asapd.sources.playback.source import Playback

Cost = Callable[[int, float], float]  # a package's size and the time so far, to its seconds

_START = 1.0  # on the simulated clock, which must not read 0
_WAKE_UP_TIME = 30e-6


class _Simulation:
    def __init__(self, dispatcher: Dispatcher, lane: Lane, reader: LocalReader, cost: Cost) -> None:
        self.now = _START
        self._dispatcher = dispatcher
        self._lane = lane
        self._reader = reader
        self._cost = cost
        self.rows: list[tuple[float, ...]] = []

    def run(self, end: float, on_package: Callable[[Package], None] | None) -> None:
        daemon_due, client_due = _START, _START
        while (now := min(daemon_due, client_due)) <= end and now < math.inf:
            self.now = now
            if client_due <= daemon_due:
                client_due = now + self._work(on_package)
                if client_due == math.inf and self._dispatcher.pacing.lossless:
                    daemon_due = now if daemon_due < math.inf else daemon_due
                continue
            daemon_due = self._dispatcher.turn()
            if self._dispatcher.is_done:
                self._dispatcher.finish()
                daemon_due = math.inf
            if client_due == math.inf and self._lane.writer.waiting:
                client_due = now + _WAKE_UP_TIME

    def _work(self, on_package: Callable[[Package], None] | None) -> float:
        self._reader.set_clock(self.now)
        package = self._reader.receive(0)
        if package is None:
            return math.inf
        if on_package:
            on_package(package)
        size, start = len(package.events), self.now - _START
        time = self._cost(size, start)
        timing = (package.latency, package.delivery_time, package.building_time)
        self.rows.append((start, size, time, *timing, package.gamma, package.dropped))
        return time


def simulate(
    settings: Settings,
    policy: Policy,
    cost: Cost,
    *,
    duration: float = math.inf,
    max_delay: float | None = 0.1,
    seed: int = 0,
    on_package: Callable[[Package], None] | None = None,
) -> Trace:
    """Runs for `duration` simulated seconds, or until the source ends and the client is done."""
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(contextlib.closing(settings.open_source(in_process=True)))
        if not isinstance(source, Playback):
            raise UserError(f"{settings.source} is live: simulate a recording, or synthetic")
        dispatcher = Dispatcher(source, dataclasses.replace(settings, wait_for=1), lambda: run.now)
        capacity = ring_capacity(make_rule(policy, dispatcher.pacing), settings.limits.ring_mib)
        ring = stack.enter_context(
            contextlib.closing(Ring(capacity, wakes_daemon=False, seed=seed))
        )
        warnings: list[str] = []
        lane = Lane(ring.writer, policy, max_delay, dispatcher.pacing, warnings.append)
        reader = LocalReader(ring)

        run: _Simulation = _Simulation(dispatcher, lane, reader, cost)
        dispatcher.add(lane)
        run.run(_START + duration, on_package)

        snapshot = reader._snapshot()
        assert snapshot
        lane.writer.begin(run.now)
        return Trace(
            np.array(run.rows, PACKAGE_DTYPE),
            Counts(*snapshot[0]),
            lane.writer.pending + lane.writer.waiting,
            warnings,
        )
