"""Tells a stall of the daemon from a source that is always late."""

import math

_STALL = 0.005  # seconds
_PATIENCE = 0.5  # seconds without gaining on the source, after which its lateness is usual


class StallWatch:
    def __init__(self, tick: float) -> None:
        self.is_catching_up = False
        self._tick = tick
        self._usual_age = 0.0
        self._least_age = math.inf
        self._gives_up_at = -math.inf

    def usual_age(self, lateness: float, age: float, now: float) -> float | None:
        """Takes how late this turn is, and its batch's age. Gives None unless catching up."""
        if lateness > _STALL + self._tick:
            self._least_age = math.inf
        elif now >= self._gives_up_at:
            self._usual_age, self.is_catching_up = age, False
            return None
        usual, self.is_catching_up = max(self._usual_age, 0.0) + self._tick, True
        if age <= usual:
            self._gives_up_at = -math.inf
        elif age < self._least_age:
            self._least_age, self._gives_up_at = age, now + _PATIENCE
        return usual
