"""The daemon's own dispatcher, lanes, rings and policies, with a client on a simulated clock."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from asap_client import Package, Policy, RefusedError
from asapd.base.errors import UserError
from asapd.lanes.subscription import Hello
from asapd.settings import Settings
from asapd.simulation.daemon import START
from asapd.simulation.stream import SimulatedStream
from asapd.simulation.trace import PACKAGE_DTYPE, Trace

Cost = Callable[[int, float], float]  # a package's size and the time so far, to its seconds


class _TracedStream(SimulatedStream):
    def trace(
        self, cost: Cost, duration: float, on_package: Callable[[Package], None] | None
    ) -> Trace:
        daemon, end = self._daemon, START + duration
        self._warnings: list[str] = []
        rows: list[tuple[float, ...]] = []
        while daemon.now < end and (package := self._next_before(end)) is not None:
            if on_package:
                on_package(package)
            size, start = len(package.events), daemon.now - START
            time = cost(size, start)
            timing = (package.latency, package.delivery_time, package.building_time)
            rows.append((start, size, time, *timing, package.gamma, package.dropped))
            self.report(min(time, max(end - daemon.now, 0)))
        in_flight = daemon.in_flight if self._control else 0
        warnings = self._warnings + daemon.warnings
        return Trace(np.array(rows, PACKAGE_DTYPE), self.counts, in_flight, warnings)

    def _next_before(self, end: float) -> Package | None:
        try:
            with contextlib.suppress(EOFError):
                return self.receive(end - self._daemon.now)
        except (ValueError, RefusedError) as error:
            raise UserError(str(error)) from error
        return None

    def _warn(self, warning: str) -> None:
        self._warnings.append(warning)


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
    stream = _TracedStream(settings, Hello(policy, max_delay, [], None), seed=seed, slowdown=1)
    with stream:
        return stream.trace(cost, duration, on_package)
