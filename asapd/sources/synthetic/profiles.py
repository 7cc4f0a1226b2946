"""How the rate varies. Each maps the phase of a period to a height: 0 is `rate`, 1 is `peak`."""

import math
from collections.abc import Callable

_CRUISE = (400 - 40) / (5000 - 40)  # 400 events/ms, for a hover at 40 and peaks of 5,000
_MANOEUVRES = (0.35, 0.5, 0.65)
_MANOEUVRE_LENGTH = 0.05
_WING_BEATS = 8


def _ramp(phase: float) -> float:
    return 1 - abs(2 * phase - 1)


def _burst(phase: float) -> float:
    return 1.0 if 0.5 <= phase < 0.75 else 0.0


def _flight(phase: float) -> float:
    """Hover, cruise with three sharp manoeuvres, hover."""
    if not 0.2 <= phase < 0.85:
        return 0.0
    for start in _MANOEUVRES:
        if start <= phase < start + _MANOEUVRE_LENGTH:
            swell = math.sin(math.pi * (phase - start) / _MANOEUVRE_LENGTH) ** 2
            return _CRUISE + (1 - _CRUISE) * swell
    return _CRUISE


def _flap(phase: float) -> float:
    """Wing beats for half the period, then a glide."""
    return math.sin(2 * math.pi * _WING_BEATS * phase) ** 4 if phase < 0.5 else 0.0


PROFILES: dict[str, Callable[[float], float]] = {
    "steady": lambda phase: 0.0,
    "ramp": _ramp,
    "burst": _burst,
    "flight": _flight,
    "flap": _flap,
}
