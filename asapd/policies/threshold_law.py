"""The step by which `camera.auto_threshold` raises a sensor's thresholds.

The load is the time that the least loaded client would need for a second's events, in seconds.

    the daemon sheds, or load > 2     two steps up
    load > 1.4                        one step up
    load < 1.05, twice in a row       two steps down
    load < 0.25                       back to the user's values, unless shedding had raised them

So the step rests where even the quickest client has a little more than it can take.
"""

from typing import NamedTuple

_FAR_TOO_HIGH, _TOO_HIGH, _ROOM, _AMPLE_ROOM = 2.0, 1.4, 1.05, 0.25
_STRIDE = 2
_LEAST_SHEDS = 2  # in one measurement: a single one may be a stall

# A step down that had to be undone is not tried again for a while, unless the rate falls below
# these shares of what it was before that step and after it, or the load below the third.
_HOLD = 30.0
_SHARE_OF_BEFORE, _SHARE_OF_AFTER, _LEAST_HELD_LOAD = 0.8, 0.4, 0.5
_UNDONE_WITHIN = 2.0
# Near its limit the daemon sheds only now and then, so a calm moment does not show room.
_HOLD_AFTER_SHEDDING, _SHARE_OF_SHED_RATE = 10.0, 0.6

_STEPS_IN_A_TRIAL = 4
_LEAST_GAIN = 1.05
_LEAST_GAIN_IN_SHEDDING = 0.9  # not all that is shed is counted, so a flat rate proves nothing
_MOST_FAILED_TRIALS = 3  # in a row, since the scene changes the rate too


class Measurement(NamedTuple):
    time: float
    step: int
    rate: float  # of the sensor, in events a second
    load: float
    sheds: int = 0


def _has_helped(lower: Measurement, higher: Measurement) -> bool:
    gain = _LEAST_GAIN_IN_SHEDDING if lower.sheds or higher.sheds else _LEAST_GAIN
    return lower.rate > gain * higher.rate


class ThresholdLaw:
    def __init__(self) -> None:
        self._last: Measurement | None = None
        self._before_descent: Measurement | None = None
        self._shedding: Measurement | None = None  # the last, if it is what raised the step
        self._held_until = self._held_above = 0.0
        self._climb: list[Measurement] = []  # each was followed by a step up
        self._suspect: Measurement | None = None  # the top of a climb that did not lower the rate
        self._failed_trials = 0

    @property
    def has_given_up(self) -> bool:
        return self._failed_trials >= _MOST_FAILED_TRIALS

    def next_step(self, seen: Measurement, top: int) -> int:
        last, self._last = self._last, seen
        if seen.sheds >= _LEAST_SHEDS or (seen.sheds and self._shedding):
            self._shedding = seen
        if suspect := self._suspect:
            self._suspect = None
            if _has_helped(seen, suspect):  # it was the scene that got busier
                self._failed_trials = 0
                return min(suspect.step, top) if self._steps_up(seen) else 0
            self._failed_trials += 1
        if self.has_given_up or self._fails_trial(seen, top):
            return 0
        if steps := min(self._steps_up(seen), top - seen.step):
            self._shedding = seen if seen.sheds >= _LEAST_SHEDS else None
            self._climb.append(seen)
            before = self._before_descent
            if before and seen.time - before.time < _UNDONE_WITHIN:
                self._held_until = seen.time + _HOLD
                self._held_above = max(_SHARE_OF_BEFORE * before.rate, _SHARE_OF_AFTER * seen.rate)
            return seen.step + steps
        self._climb = []
        if not seen.step or seen.load >= _ROOM or self._is_held(seen):
            return seen.step
        if seen.load < _AMPLE_ROOM and not self._shedding:
            return 0
        if not last or last.load >= _ROOM:
            return seen.step
        self._before_descent = seen
        return max(seen.step - _STRIDE, 0)

    def _steps_up(self, seen: Measurement) -> int:
        if seen.sheds >= _LEAST_SHEDS or seen.load > _FAR_TOO_HIGH:
            return _STRIDE
        return int(seen.load > _TOO_HIGH)

    def _is_held(self, seen: Measurement) -> bool:
        shed = self._shedding
        is_recent = shed and seen.time - shed.time < _HOLD_AFTER_SHEDDING
        if shed and is_recent and seen.rate > _SHARE_OF_SHED_RATE * shed.rate:
            return True
        was_undone = seen.time < self._held_until and seen.rate > self._held_above
        return was_undone and (shed is not None or seen.load > _LEAST_HELD_LOAD)

    def _fails_trial(self, seen: Measurement, top: int) -> bool:
        """If so, the user's values are tried next, to tell the camera's part from the scene's."""
        climb = self._climb
        if not climb or seen.step - climb[0].step < min(_STEPS_IN_A_TRIAL, top):
            return False
        self._climb = []
        if any(_has_helped(earlier, seen) for earlier in climb):
            self._failed_trials = 0
            return False
        self._suspect = seen
        return True
