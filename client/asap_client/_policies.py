"""The policies that a client can ask for. Their arithmetic runs in the daemon."""

import sys
import warnings
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

from ._checks import positive_number, whole_number

LARGEST_PACKAGE = 2**22
LONGEST_TIME = 86400.0
CHOICES = ("random", "structure")

is_being_decoded = ContextVar("is_being_decoded", default=False)  # its maker has been warned


def _settle(policy: object, **values: object) -> None:
    for name, value in values.items():
        object.__setattr__(policy, name, value)


def _duration(name: str, value: object, least: float) -> float:
    seconds = positive_number(name, value, or_zero=least == 0)
    if not least <= seconds <= LONGEST_TIME:
        raise ValueError(f"{name} must be from {least:g} to {LONGEST_TIME:g} seconds, not {value}")
    return seconds


def _flag(name: str, value: object) -> bool:
    numpy_bool = getattr(sys.modules.get("numpy"), "bool_", bool)  # without importing it
    if not isinstance(value, (bool, numpy_bool)):
        raise TypeError(f"{name} must be True or False, not {value!r:.60}")
    return bool(value)


def _warn_of_milliseconds(policy: object, name: str, seconds: float, *, suspect: bool) -> None:
    if suspect and not is_being_decoded.get():
        warnings.warn(
            f"{type(policy).__name__}'s {name} is {seconds:g} seconds: "
            f"for {seconds:g} ms, write {seconds / 1000:g}",
            RuntimeWarning,
            stacklevel=4,
        )


@dataclass(frozen=True)
class Asap:
    """The paper's two laws: a slower algorithm gets larger packages and fewer of the events."""

    kappa: float = 5
    size_min: int = 1
    size_max: int = 1000
    time_min: float = 1e-6
    time_max: float = 0.1
    gamma_min: float = 0.2
    gamma_max: float = 1
    phi: str = "atan"
    max_wait: float | None = 0.01

    def __post_init__(self) -> None:
        _settle(
            self,
            kappa=positive_number("kappa", self.kappa),
            size_min=whole_number("size_min", self.size_min, 1, LARGEST_PACKAGE),
            size_max=whole_number("size_max", self.size_max, 1, LARGEST_PACKAGE),
            time_min=_duration("time_min", self.time_min, 1e-12),
            time_max=_duration("time_max", self.time_max, 1e-12),
            gamma_min=positive_number("gamma_min", self.gamma_min),
            gamma_max=positive_number("gamma_max", self.gamma_max),
            max_wait=None if self.max_wait is None else _duration("max_wait", self.max_wait, 0),
        )
        if not isinstance(self.phi, str):
            raise TypeError(f"phi must be a name, such as 'atan', not {self.phi!r}")
        if self.kappa < 1:
            raise ValueError(f"kappa must be 1 or more, or Φ has no inflection, not {self.kappa}")
        if self.size_min > self.size_max:
            raise ValueError(f"size_min ({self.size_min}) is above size_max ({self.size_max})")
        if self.time_min >= self.time_max:
            raise ValueError(f"time_min ({self.time_min}) must be below time_max ({self.time_max})")
        if self.gamma_max > 1:
            raise ValueError(f"gamma_max is a share, so at most 1, not {self.gamma_max}")
        if self.gamma_min > self.gamma_max:
            raise ValueError(f"gamma_min ({self.gamma_min}) is above gamma_max ({self.gamma_max})")
        if self.max_wait is not None:
            _warn_of_milliseconds(self, "max_wait", self.max_wait, suspect=self.max_wait > 1)


@dataclass(frozen=True)
class Budget:
    """As many events as the algorithm can take while staying within `latency` seconds.

    With `mark`, every event is delivered, and `package.chosen` says which there is time to work on.
    `choose="structure"` prefers events that their neighbours support, evenly over the sensor.
    """

    latency: float
    mark: bool = False
    choose: Literal["random", "structure"] = "random"

    def __post_init__(self) -> None:
        _settle(self, latency=_duration("latency", self.latency, 1e-6))
        _settle(self, mark=_flag("mark", self.mark))
        if not isinstance(self.choose, str) or self.choose not in CHOICES:
            raise ValueError(f"choose must be 'random' or 'structure', not {self.choose!r:.60}")
        _warn_of_milliseconds(self, "latency", self.latency, suspect=self.latency >= 1)


@dataclass(frozen=True)
class FixedSize:
    """Every event, in packages of `events` each."""

    events: int

    def __post_init__(self) -> None:
        _settle(self, events=whole_number("events", self.events, 1, LARGEST_PACKAGE))


@dataclass(frozen=True)
class FixedTime:
    """Every event, in one package for each `period` seconds of the source's time.

    Windows count from the first event or, with `aligned`, from the source's time 0.
    """

    period: float
    aligned: bool = False

    def __post_init__(self) -> None:
        _settle(self, period=_duration("period", self.period, 1e-6))
        _settle(self, aligned=_flag("aligned", self.aligned))
        _warn_of_milliseconds(self, "period", self.period, suspect=self.period > 1)


@dataclass(frozen=True)
class Latest:
    """The last `period` seconds of events whenever the algorithm is free, at most once a period."""

    period: float

    def __post_init__(self) -> None:
        _settle(self, period=_duration("period", self.period, 1e-6))
        _warn_of_milliseconds(self, "period", self.period, suspect=self.period > 1)


Policy = Asap | Budget | FixedSize | FixedTime | Latest
