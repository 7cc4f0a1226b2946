"""Moves batches from the source to the lanes. Time is injected, so a simulation can drive it."""

import math
from collections.abc import Callable
from typing import Any

from asapd._core import Lanes
from asapd.base.errors import UserError
from asapd.filters.chain import FilterChain
from asapd.lanes.lane import Lane
from asapd.lanes.overload import CHECK_INTERVAL
from asapd.policies.rule import Delay, Pacing
from asapd.settings import Settings
from asapd.sources.shedder import Shedder
from asapd.sources.source import Source

_MOST_BATCHES_PILED = 64


class Dispatcher:
    def __init__(self, source: Source, settings: Settings, clock: Callable[[], float]) -> None:
        self.source = source
        self.lanes: list[Lane] = []  # the clients'
        self.pools: dict[tuple[int, str], Any] = {}  # subscription.py's, by user and name
        self._served: list[Lane] = []  # with each pool's own lane in place of its members'
        self.core = Lanes(settings.tick)
        self.pacing = Pacing(settings.tick, settings.lossless)
        self.shedder = Shedder(source)
        self.awaited_clients = settings.awaited_clients
        self.filters = FilterChain(source.resolution)
        try:
            self.filters.apply(settings.filters, self.filters.prepare(settings.filters))
        except ValueError as error:
            raise UserError(str(error)) from error
        self.is_resting = False  # no lane could send anything now, whatever came
        self.also_wanted: frozenset[str] = frozenset()  # other streams, further down a chain
        self._clock = clock
        self._rate = settings.rate
        self._threshold_step = 0
        self._polled_at = self._checked_at = -math.inf
        self._resolution = source.resolution
        source.set_step(math.inf)

    def pass_over_unread(self) -> None:
        """Before a client is welcomed, since what piled up until then is not its own."""
        if (self.lanes and not self.is_resting) or self.awaited_clients or self.source.ended:
            return
        now = self._clock()
        for _ in range(_MOST_BATCHES_PILED):
            self._poll_source(now)
            if not self.source.behind:
                return

    def share_filters(self, lane: Lane, most_sets: int) -> None:
        """Before `add`. Lanes with equal filters get one chain, which then runs once a turn."""
        self._fit(lane)
        if lane.filters is self.filters:
            return
        sets = self._chains()[1:]
        if equal := next((each for each in sets if each.values == lane.filters.values), None):
            lane.use_filters(equal)
        elif len(sets) >= most_sets:
            raise ValueError(
                f"it already runs its limit of {most_sets} different sets of filters: ask for "
                "the same ones as another client, or raise limits.filter_sets"
            )

    def add(self, lane: Lane) -> None:
        self._fit(lane)
        lane.writer.set_threshold_step(self._threshold_step, 0)
        lane.on_failure = self.remove
        if lane.pool:
            lane.pool.add(lane)
        self.lanes = [*self.lanes, lane]
        self.note_wishes()
        self._warn_of_what_is_missing(lane)
        if len(self.lanes) >= self.awaited_clients:
            self.awaited_clients = 0

    def remove(self, lane: Lane) -> None:
        if lane not in self.lanes:  # it has failed
            return
        self.lanes = [other for other in self.lanes if other is not lane]  # a turn may be under way
        if lane.pool:
            lane.pool.remove(lane)
        self.note_wishes()
        if self.pacing.lossless and not self.lanes:
            self.awaited_clients = max(self.awaited_clients, 1)

    def note_wishes(self) -> None:
        """Call it when a lane has changed its policy."""
        lanes, rate = self.lanes, self._rate
        self._served = [*dict.fromkeys(lane.pool.lane if lane.pool else lane for lane in lanes)]
        self.core.set(self._served)
        window = max(round(rate.window * 1e6), 1)
        for chain in self._chains():
            chain.measure_load(window, rate.alpha, rate.first_max * window / 1e6)
            chain.rank(any(lane.needs_ranks for lane in lanes if lane.filters is chain))
        self.source.want(self.also_wanted.union(*(lane.other_streams for lane in lanes)))
        step = min((lane.step for lane in self._served), default=math.inf)
        self.source.set_step(max(step, self.pacing.tick))

    def set_threshold_step(self, step: int) -> None:
        """For the packages that end from now on."""
        self._threshold_step = step
        for lane in self.lanes:
            lane.writer.set_threshold_step(step, self._clock())

    @property
    def is_done(self) -> bool:
        if not self.source.ended:
            return False
        if not self.pacing.lossless:
            return True
        is_undealt = any(lane.pool.lane.writer.waiting for lane in self.lanes if lane.pool)
        return not is_undealt and not any(lane.writer.pending for lane in self._served)

    def turn(self) -> float:
        """Does what is due, and returns the time of the next turn."""
        if self.awaited_clients:
            return math.inf
        now = self._clock()
        due = self._lossless_turn(now) if self.pacing.lossless else self._timed_turn(now)
        if now >= self._checked_at + CHECK_INTERVAL:
            self._checked_at = now
            for lane in dict.fromkeys(self.lanes + self._served):
                lane.check_for_trouble()
        return due

    def allow_for_delay(self, delay: Delay) -> None:
        if not self.pacing.lossless:
            for lane in self.lanes:
                lane.rule.allow_for_delay(delay)

    def finish(self, *, is_cut_short: bool = False) -> None:
        for lane in self._served:
            lane.send_the_rest(self._clock())
            lane.check_for_trouble()
        for lane in self.lanes:
            if self.source.ended and not is_cut_short and lane.writer.gap_is_untold:
                lane.warn(f"{self.source.description} ends in a gap: its last events are lost")
            lane.writer.finish(self.source.ended and not is_cut_short)

    def _timed_turn(self, now: float) -> float:
        source, core = self.source, self.core
        if now >= source.due:
            self.shedder.shed_if_late(now)
            self._poll_source(now)
        deadline, wanted_at = core.soonest()
        if deadline <= now:
            core.revisit([lane for lane in self._served if lane.deadline <= now], self._clock())
            deadline, wanted_at = core.soonest()
        due = source.due
        self.is_resting = wanted_at > now and not source.behind and source.intake is None
        if self.is_resting:
            # From the last poll, or requests that keep waking the loop would starve the source.
            rested_at = min(wanted_at, self._polled_at + source.slack())
            if source.doorbell is not None:  # nobody listens for it during a rest
                due = source.due = rested_at
            due = max(due, rested_at)
        due = due if due < deadline else deadline
        core.expect_turn(due if due > now else now)
        return due

    def _lossless_turn(self, now: float) -> float:
        slow_lanes = [lane for lane in self._served if not lane.can_take_more(now)]
        self.core.revisit(slow_lanes, now)
        if self.source.ended:
            for lane in self._served:
                if not lane.is_holding():
                    lane.send_the_rest(now)
        elif not slow_lanes:
            self.core.expect_turn(math.inf)
            self._poll_source(now)
            return self.source.due
        return now + self.pacing.tick  # or sooner: a client that runs dry says so

    def _poll_source(self, now: float) -> None:
        source = self.source
        batch, self._polled_at = source.poll(now), now
        if source.resolution != self._resolution:
            self._resolution = source.resolution
            self.filters.resize(source.resolution)
            for lane in self.lanes:
                self._fit(lane)
                self._warn_of_what_is_missing(lane)
        if batch is None:
            self.core.revisit(self._served, self._clock())
            return
        self.core.serve(batch, source.behind, self._clock())
        self.shedder.note_served(batch, now, self._clock)
        source.work_ahead()

    def _chains(self) -> list[FilterChain]:
        """The daemon's, then the clients' own."""
        return list(dict.fromkeys([self.filters, *(lane.filters for lane in self.lanes)]))

    def _fit(self, lane: Lane) -> None:
        lane.filters.resize(self._resolution)
        lane.writer.set_resolution(*lane.filters.resolution)

    def _warn_of_what_is_missing(self, lane: Lane) -> None:
        for failure in lane.filters.failures.values() if lane.filters.parent else ():
            lane.warn(failure)
        missing = [name for name in lane.other_streams if name not in self.source.streams]
        if missing and all(self._resolution):
            lane.warn(f"{self.source.description} has no {' or '.join(missing)}: none will come")
