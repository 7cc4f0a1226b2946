"""Decides, for every source, when it gives more than the daemon can carry."""

import logging
import math
from collections.abc import Callable

from asapd.sources.source import MAX_BATCH_EVENTS, Batch, Source

log = logging.getLogger(__name__)

_LATE = 0.008
# A backlog after a stall is worked off, if in each trial it shrinks by a fifth of its age, or of
# the trial's length. A trial that took long may have had a stall in it, so it counts for less.
_TRIAL_TIME, _TRIAL_TURNS, _TRIAL_SHRINKAGE, _WEIGHT_OF_A_LONG_TRIAL = 0.04, 4, 0.2, 0.25
_CALM = 1.0  # after this long without shedding, the overload is over
_TURN = 0.003  # how long serving one batch should take
_LEAST_BATCH_LIMIT = 2**14  # a smaller batch says little of what an event costs
_LONGEST_REST = 0.1
_LOG_INTERVAL = 60.0


class Backlog:
    """Tells a backlog that will be worked off from one that will not."""

    def __init__(self) -> None:
        self._last_shed, self._late = -math.inf, _LATE
        self._trial_start = self._trial_age = self._failures = 0.0
        self._trial_turns = 0

    def is_overload(self, now: float) -> bool:
        return now - self._last_shed < _CALM

    def note_shedding(self, now: float) -> None:
        self._last_shed, self._trial_turns, self._late = now, 0, _LATE

    def caught_up(self, rest: float = 0.0) -> None:
        """What piles up in a `rest` that follows is late on purpose."""
        self._trial_turns, self._late = 0, _LATE + rest

    def must_shed(self, age: float, now: float) -> bool:
        """Asked before each turn that follows a full one. `age` is the backlog's."""
        return age > self._late and (self.is_overload(now) or self._fails_trial(age, now))

    def _fails_trial(self, age: float, now: float) -> bool:
        length = now - self._trial_start
        if not self._trial_turns:
            self._failures = 0.0
        elif self._trial_turns >= _TRIAL_TURNS and length >= _TRIAL_TIME:
            if self._trial_age - age >= _TRIAL_SHRINKAGE * min(self._trial_age, length):
                self._failures = 0.0
            else:
                self._failures += 1 if length < 1.5 * _TRIAL_TIME else _WEIGHT_OF_A_LONG_TRIAL
            if self._failures >= 1:
                return True
            self._trial_turns = 0
        if not self._trial_turns:
            self._trial_start, self._trial_age = now, age
        self._trial_turns += 1
        return False


class Shedder:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._backlog = Backlog()
        self._sheds = 0
        self._served_until = self._polled_at = self._logged_at = -math.inf  # in host time
        source.batch_limit = MAX_BATCH_EVENTS // 4

    def is_overloaded(self, now: float) -> bool:
        return self._backlog.is_overload(now)

    def shed_if_late(self, now: float) -> None:
        """Before each poll."""
        source, backlog = self._source, self._backlog
        if not source.behind:
            backlog.caught_up(rest=min(now - self._polled_at, _LONGEST_REST))
        elif backlog.must_shed(age := now - self._served_until, now):
            source.shed(now, age)
        self._polled_at = now
        if source.sheds != self._sheds:
            self._sheds = source.sheds
            backlog.note_shedding(now)
            if now - self._logged_at >= _LOG_INTERVAL:
                self._logged_at = now
                log.warning("%s", source.overload_warning())

    def note_served(self, batch: Batch, polled_at: float, clock: Callable[[], float]) -> None:
        self._served_until = batch.host_time
        if (events := len(batch.events)) >= _LEAST_BATCH_LIMIT // 2:
            limit = self._source.batch_limit
            fitting = events * _TURN / max(clock() - polled_at, 1e-6)
            # One turn in which the daemon was held up counts for little.
            wanted = round(min(max(fitting, 0.8 * limit), 1.25 * limit))
            self._source.batch_limit = min(max(wanted, _LEAST_BATCH_LIMIT), MAX_BATCH_EVENTS)
