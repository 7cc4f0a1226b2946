"""What a package costs a client however small it is, learnt from packages of one event."""

HEADROOM = 1.15  # what a client that cannot meet its budget is allowed, over that cost

_LONGEST_LIFE = 256  # packages, after which it is measured again


class FixedCost:
    def __init__(self, target: float) -> None:
        self.time = 0.0  # known only for a client that was cut down to one event
        self._target = target
        self._last_single = 0.0
        self._life = self._packages_left = 0

    def add(self, size: int, time: float) -> None:
        """It takes two slow packages, and trust grows slowly: a first call may be compiling."""
        self._packages_left -= 1
        if size == 1:
            self.time, self._last_single = min(time, self._last_single), time
            is_over = self.time * HEADROOM > self._target
            self._life = self._packages_left = min(2 * self._life + 1, _LONGEST_LIFE) * is_over
        elif self._packages_left < 0:
            self.time = 0.0
