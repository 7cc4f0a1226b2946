"""Decides when a device sends more than the daemon can carry, and how much a turn may take."""

import math

from asapd.sources.source import MAX_BATCH_EVENTS

LEAST_ALLOWANCE = 2**14  # a smaller batch says little of what an event costs
_TURN = 0.003  # how long serving one batch should take
_LATE = 0.008
# A backlog after a stall is worked off, if it shrinks this much in every trial.
_TRIAL_TIME, _TRIAL_TURNS, _TRIAL_SHRINKAGE = 0.04, 4, 0.8
_CALM = 1.0  # after this long without shedding, the overload is over


class Overload:
    def __init__(self) -> None:
        self.allowance = MAX_BATCH_EVENTS // 4  # events in a batch
        self._last_shed, self._late = -math.inf, _LATE
        self._trial_start = self._trial_age = 0.0
        self._trial_turns = 0

    def is_on(self, now: float) -> bool:
        return now - self._last_shed < _CALM

    def learn(self, events: int, duration: float) -> None:
        """Serving that many events took that long."""
        fitting = events * _TURN / max(duration, 1e-6)
        # One turn in which the daemon was held up counts for little.
        wanted = min(max(fitting, 0.8 * self.allowance), 1.25 * self.allowance)
        self.allowance = min(max(round(wanted), LEAST_ALLOWANCE), MAX_BATCH_EVENTS)

    def note_shedding(self, now: float) -> None:
        self._last_shed, self._trial_turns, self._late = now, 0, _LATE

    def caught_up(self, rest: float = 0.0) -> None:
        """What piles up in a `rest` that follows is late on purpose."""
        self._trial_turns, self._late = 0, _LATE + rest

    def must_shed(self, age: float, now: float) -> bool:
        """Asked before each turn that follows a full one. `age` is the backlog's."""
        if age > self._late and (self.is_on(now) or self._fails_trial(age, now)):
            self.note_shedding(now)
            return True
        return False

    def _fails_trial(self, age: float, now: float) -> bool:
        if self._trial_turns >= _TRIAL_TURNS and now - self._trial_start >= _TRIAL_TIME:
            if age > _TRIAL_SHRINKAGE * self._trial_age:
                return True
            self._trial_turns = 0
        if not self._trial_turns:
            self._trial_start, self._trial_age = now, age
        self._trial_turns += 1
        return False
