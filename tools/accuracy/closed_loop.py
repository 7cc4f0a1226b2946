"""The daemon's own lanes and auto_threshold, between a model sensor and model clients.

The clock is simulated, so a run repeats on any machine.
"""

import contextlib
from collections.abc import Callable
from concurrent.futures import Future

from asap_client import Package, Policy
from asap_client._protocol import Records
from asapd.lanes.auto_threshold import INTERVAL, AutoThreshold
from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.local_reader import LocalReader
from asapd.lanes.subscription import Hello, Subscription
from asapd.settings import Settings
from asapd.sources.source import Batch, Source
from asapd.sources.thresholds import MOST_STEPS, Thresholds

from .scenes import RESOLUTION

TICK = 0.001
_START = 1.0

Pixels = Callable[[int, int, int], Records]  # the events between two timestamps, at a step
Work = Callable[[Package], float]  # returns the seconds that it took


def contrast_at(step: int) -> float:
    """As a multiple of the user's. The last step triples it."""
    return float(3 ** (step / MOST_STEPS))


class ModelSensor(Source):
    description, resolution = "the model", RESOLUTION
    thresholds: Thresholds

    def __init__(self, pixels: Pixels, *, is_on: bool) -> None:
        self.thresholds = Thresholds(is_on, steps=[{}] * (MOST_STEPS + 1))
        self._pixels, self._until = pixels, 0

    def poll(self, now: float) -> Batch:
        start, self._until = self._until, round((now - _START) * 1e6)
        return Batch(self._pixels(start, self._until, self.thresholds.step), self._until, now)

    def raise_thresholds(self, step: int, epoch: int) -> None:
        self.thresholds.step = step

    def close(self) -> None:
        pass


class _Client:
    def __init__(self, reader: LocalReader, work: Work) -> None:
        self._reader, self._work = reader, work
        self._free_at, self._took = 0.0, 0.0

    def work_until(self, now: float, end: float) -> None:
        while (now := max(now, self._free_at)) < end:
            self._reader.set_clock(now)
            if self._took:
                self._reader.report(self._took)
            package = self._reader.receive(0)
            self._took = 0.0 if package is None else self._work(package)
            if package is None:
                return
            self._free_at = now + self._took


class ClosedLoop(contextlib.ExitStack[None]):
    def __init__(self, pixels: Pixels, *, is_on: bool = True) -> None:
        super().__init__()
        self.sensor, self._settings = ModelSensor(pixels, is_on=is_on), Settings(tick=TICK)
        self._ticks, self._clients = 0, list[_Client]()
        self._dispatcher = Dispatcher(self.sensor, self._settings, self._now)
        self._control = AutoThreshold(self._dispatcher, self.sensor.thresholds, self._now, _at_once)

    def connect(self, policy: Policy, work: Work, pool: str | None = None) -> None:
        hello, limits = Hello(policy, max_delay=0.1, pool=pool), self._settings.limits
        given = Subscription(hello, self._dispatcher, limits, lambda _: None, seed=0)
        self.callback(given.close)
        self.callback((reader := LocalReader(given.rings[0], copy=True)).close)
        self._dispatcher.add(given.lane)
        self._clients.append(_Client(reader, work))

    def run(self, seconds: float) -> list[int]:
        """Returns the step in each tenth of a second."""
        steps = []
        for _ in range(round(seconds / TICK)):
            self._ticks += 1
            self._dispatcher.turn()
            for client in self._clients:
                client.work_until(self._now(), self._now() + TICK)
            if self._ticks % round(INTERVAL / TICK) == 0:
                self._control.check()
                steps.append(self.sensor.thresholds.step)
        return steps

    def _now(self) -> float:
        return _START + self._ticks * TICK * (1 + 1e-9)  # a timer is never early


def _at_once(job: Callable[[], None], then: "Callable[[Future[None]], None]") -> None:
    done: Future[None] = Future()
    job()
    done.set_result(None)
    then(done)
