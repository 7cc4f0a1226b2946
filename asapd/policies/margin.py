"""How far below its budget a client must aim, so that its slow packages fit in it too.

No shape of the cost is assumed. An overrun lowers the aim by a step, and a package in time raises
it by a fiftieth of one, so it settles where one package in fifty overruns, or fewer if an
overrun takes more steps than one.
"""

import math
from statistics import median

_STEP = 0.25  # of the aim's logarithm
_OVERRUNS_ALLOWED = 0.02
_LIMIT = 1.04  # times the target: a package that takes longer is an overrun
_FULL_OVERRUN = 0.1  # past the limit: a smaller one takes a part of a step
_GRACE = 2 * _STEP  # so that a stall or two cost nothing
_LEAST_WEIGHT = 0.25
_NEAR = 1.2
_FUTILE_SHARE = 0.05  # of packages, which a 95th percentile forgives
_FUTILE_PROOF = 4  # overruns beyond that share
_GRAVEST = 2.5  # what one long overrun may count for
_FUTILE_MEMORY = 256  # packages


class Unavoidable:
    """The time of overruns that go on at the lowest aim, so that thinning for them is futile."""

    def __init__(self, limit: float) -> None:
        self.time = 0.0
        self._limit = limit
        self._times: list[float] = []
        self._proof = 0.0
        self._packages_left = 0

    def add(self, time: float, *, is_at_lowest: bool) -> None:
        self._packages_left -= 1
        if time > max(self._limit, self.time / _NEAR):
            self._packages_left = _FUTILE_MEMORY
        elif self._packages_left < 0:
            self.time = 0.0

        gravity = time / (max(self._limit, self.time) * _NEAR)
        if is_at_lowest and gravity > 1:
            self._times.append(time)
            self._proof += min(gravity, _GRAVEST)
        self._proof -= _FUTILE_SHARE
        if self._proof >= _FUTILE_PROOF:
            self.time = median(self._times)
        if not 0 < self._proof < _FUTILE_PROOF:
            self._times.clear()
            self._proof = 0.0


class Margin:
    def __init__(self, target: float, overrun_harm: float) -> None:
        """A client whose cost is steady aims at `target`. An overrun takes so many steps."""
        self._overrun_step = _STEP * overrun_harm
        self.aim = self._target = target
        self._limit = target * _LIMIT
        self._unavoidable = Unavoidable(self._limit)
        self._debt = 0.0

    def add(self, time: float, predicted: float, weight: float, lowest_aim: float) -> None:
        """`weight`, up to 1, is how much a lower aim would have changed this package."""
        self._unavoidable.add(time, is_at_lowest=max(self.aim, predicted) <= lowest_aim * _NEAR)
        excess = time / max(self._limit, self._unavoidable.time * _NEAR) - 1
        if excess > 0 and weight > _LEAST_WEIGHT:
            self._debt += weight * self._overrun_step * min(excess / _FULL_OVERRUN, 1)
        self._debt -= weight**2 * _STEP * _OVERRUNS_ALLOWED  # a calm says little about a burst
        deepest = _GRACE + max(math.log(self._target / lowest_aim), 0)
        self._debt = min(max(self._debt, 0), deepest)
        self.aim = self._target * math.exp(min(_GRACE - self._debt, 0))
