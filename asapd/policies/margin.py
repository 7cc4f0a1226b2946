"""How far below its target a client must aim, so that its slow packages are in time too."""

import math

_OVERRUN_STEP = 0.375  # of the aim's logarithm
_MARKED_OVERRUN_STEP = 0.75  # the package after a slow one is larger, as well as late
_RECOVERY_STEP = 0.005  # so it settles where one package in 75 overruns
_LEAST_FILL = 0.25
_GRACE = 0.15  # so that a lone stall costs little
_LIMIT = 1.04  # times the target: a package that takes longer is an overrun
_FULL_OVERRUN = 0.1  # past the limit: a smaller one takes a part of a step

_RECOVERY_STEP_AT_LOWEST = 0.02  # there only overruns that a 95th percentile shows add up
_FUTILE = 1.5  # of margin past the lowest aim: thinning does not stop these overruns
_EXCUSE = 1.45  # times the last of them
_EXCUSE_MEMORY = 256  # packages


class Margin:
    def __init__(self, target: float, *, marks: bool) -> None:
        self.aim = self.target = target
        self._overrun_step = _MARKED_OVERRUN_STEP if marks else _OVERRUN_STEP
        self._margin = 0.0
        self._excused = 0.0  # a time that is no overrun, as no thinning shortens it
        self._since_excused = 0  # packages

    def add(self, time: float, fill: float, lowest_aim: float) -> None:
        """`fill`, up to 1, is how much a lower aim would have changed this package."""
        widest = _GRACE + max(math.log(self.target / lowest_aim), 0)
        recovery = _RECOVERY_STEP if self._margin < widest else _RECOVERY_STEP_AT_LOWEST
        margin = max(self._margin - fill**2 * recovery, 0)  # a calm says little about a burst
        excess = time / max(_LIMIT * self.target, self._excused) - 1
        if excess > 0 and fill > _LEAST_FILL:
            margin += fill * self._overrun_step * min(excess / _FULL_OVERRUN, 1)

        self._since_excused = 0 if time > self._excused / 2 else self._since_excused + 1
        if margin > widest + _FUTILE:
            self._excused, margin = _EXCUSE * time, 0.0
        elif self._since_excused > _EXCUSE_MEMORY:
            self._excused = 0.0
        self._margin = margin
        self.aim = self.target * math.exp(min(_GRACE - min(margin, widest), 0))
