"""Measures the load for `camera.auto_threshold`, and has the source take the law's step."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from operator import sub
from typing import NamedTuple

from asap_client import Latest
from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.lane import Lane
from asapd.policies.threshold_law import Measurement, ThresholdLaw
from asapd.sources.thresholds import Thresholds

log = logging.getLogger(__name__)

INTERVAL = 0.1  # between calls of `check`
_BURST = 0.1  # of noise after a change, which is not measured
_LEAST_MEASURED = 0.15

# Runs a job that may block, and then the other on the serving thread.
Ask = Callable[[Callable[[], None], "Callable[[Future[None]], None]"], None]


class _Counts(NamedTuple):
    offered: int  # to its pool, if it is in one
    missed: int
    reports: int


class _Totals(NamedTuple):
    time: float
    events: int
    sheds: int
    lanes: dict[Lane, _Counts]


def _counts(lane: Lane, now: float) -> _Counts:
    writer = lane.writer
    writer.begin(now)
    missed = writer.thinned + writer.dropped + writer.skipped
    whole = lane.pool.lane.writer if lane.pool else writer
    return _Counts(whole.source - whole.filtered, missed, writer.reports)


def _load(lanes: list[Lane], start: _Totals, end: _Totals) -> float:
    """The time that a client or a pool would need for a second's events.

    It is over 1 only if it misses some. Marks are no miss, since the unchosen events are used too.
    """
    offered, capacity, misses = 0, 0.0, False
    for lane in lanes:
        # Latest skips windows by design, however few events they have.
        if lane not in start.lanes or isinstance(lane.policy, Latest):
            return 0.0
        counts = _Counts(*map(sub, end.lanes[lane], start.lanes[lane]))
        samples = lane.writer.recent_samples()[-max(counts.reports, 1) :]
        if not (seconds := sum(time for _, time, *_ in samples)):
            return 0.0
        offered = counts.offered
        capacity += sum(size for size, *_ in samples) / seconds
        misses |= counts.missed > 0 or (not counts.reports and lane.writer.waiting > 0)
    load = offered / (end.time - start.time) / capacity
    return load if misses else min(load, 1)


class AutoThreshold:
    def __init__(
        self, dispatcher: Dispatcher, thresholds: Thresholds, clock: Callable[[], float], ask: Ask
    ) -> None:
        self._dispatcher, self._thresholds = dispatcher, thresholds
        self._clock, self._ask = clock, ask
        self._law, self._epoch = ThresholdLaw(), thresholds.epoch
        self._start: _Totals | None = None
        self._is_changing = False
        self._changed_at = 0.0

    def check(self) -> None:
        thresholds, now = self._thresholds, self._clock()
        if self._is_changing:
            return
        if self._epoch != thresholds.epoch:
            self._law, self._epoch = ThresholdLaw(), thresholds.epoch
            self._note_change()
        if not (thresholds.is_on and thresholds.top) or self._dispatcher.source.trouble:
            self._start = None
        elif self._start is None:
            self._start = self._totals(now) if now - self._changed_at >= _BURST else None
        elif now - self._start.time >= _LEAST_MEASURED:
            start, self._start = self._start, self._totals(now)
            self._decide(self._measure(start, self._start))

    def _totals(self, now: float) -> _Totals:
        dispatcher, source = self._dispatcher, self._dispatcher.source
        events = dispatcher.core.events + source.unwanted_events
        lanes = {lane: _counts(lane, now) for lane in dispatcher.lanes}
        return _Totals(now, events, source.sheds, lanes)

    def _measure(self, start: _Totals, end: _Totals) -> Measurement:
        clients = (lane.pool.members if lane.pool else [lane] for lane in end.lanes)
        loads = [_load(lanes, start, end) for lanes in clients]
        rate, sheds = (end.events - start.events) / (end.time - start.time), end.sheds - start.sheds
        return Measurement(end.time, self._thresholds.step, rate, min(loads, default=0), sheds)

    def _decide(self, seen: Measurement) -> None:
        thresholds = self._thresholds
        step = 0 if thresholds.failure else self._law.next_step(seen, thresholds.top)
        if self._law.has_given_up:
            self._stop("raising the thresholds did not lower the event rate")
        if step != seen.step:
            self._is_changing = True
            job = partial(self._dispatcher.source.raise_thresholds, step, self._epoch)
            self._ask(job, self._finish_change)

    def _finish_change(self, change: "Future[None]") -> None:
        self._is_changing = False
        self._note_change()
        if (error := change.exception()) and self._epoch == self._thresholds.epoch:
            self._stop(f"the camera refused {error}")

    def _note_change(self) -> None:
        self._start, self._changed_at = None, self._clock()
        self._dispatcher.set_threshold_step(self._thresholds.step)

    def _stop(self, cause: str) -> None:
        if not self._thresholds.failure:
            self._thresholds.failure = warning = (
                f"auto_threshold has stopped, and goes back to your values: {cause}; "
                "`asapd set auto_threshold=true` starts it again"
            )
            log.warning("%s: %s", self._dispatcher.source.description, warning)
