"""The policies that a client can ask for. Their arithmetic runs in the daemon."""

from dataclasses import dataclass

from ._checks import positive_number, whole_number

LARGEST_PACKAGE = 2**22
LONGEST_TIME = 86400.0


def _settle(policy: object, **values: object) -> None:
    for name, value in values.items():
        object.__setattr__(policy, name, value)


def _duration(name: str, value: object, least: float) -> float:
    seconds = positive_number(name, value, or_zero=least == 0)
    if not least <= seconds <= LONGEST_TIME:
        raise ValueError(f"{name} must be from {least:g} to {LONGEST_TIME:g} seconds, not {value}")
    return seconds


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


@dataclass(frozen=True)
class Budget:
    """As many events as the algorithm can take while staying within `latency` seconds."""

    latency: float

    def __post_init__(self) -> None:
        _settle(self, latency=_duration("latency", self.latency, 1e-6))


@dataclass(frozen=True)
class FixedSize:
    """Every event, in packages of `events` each."""

    events: int

    def __post_init__(self) -> None:
        _settle(self, events=whole_number("events", self.events, 1, LARGEST_PACKAGE))


@dataclass(frozen=True)
class FixedTime:
    """Every event, in one package for each `period` seconds of the source's time."""

    period: float

    def __post_init__(self) -> None:
        _settle(self, period=_duration("period", self.period, 1e-6))


Policy = Asap | Budget | FixedSize | FixedTime
