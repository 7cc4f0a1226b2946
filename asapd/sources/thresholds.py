"""A sensor's contrast thresholds, and the steps by which `camera.auto_threshold` raises them."""

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

SWITCH = "auto_threshold"
MOST_STEPS = 8

_CURRENT_STRIDE = 64 ** (1 / MOST_STEPS)  # a threshold goes with the logarithm of its current
_COARSE_RATIO, _LARGEST_COARSE, _LARGEST_FINE = 8, 7, 255


class Scale(Protocol):
    def raised(self, value: Any, step: int) -> Any:
        """The setting's value at a step above 0. It stays within the maker's range."""


@dataclass(frozen=True)
class Linear:
    stride: int
    least: int
    most: int

    def raised(self, value: int, step: int) -> int:
        least, most = min(self.least, value), max(self.most, value)
        return min(max(value + step * self.stride, least), most)


@dataclass(frozen=True)
class Current:
    direction: int  # 1 if more current gives a higher threshold, or else -1
    most: int

    def raised(self, value: int, step: int) -> int:
        current = round(value * _CURRENT_STRIDE ** (self.direction * step))
        return int(min(max(current, min(value, 1)), self.most))


@dataclass(frozen=True)
class CoarseFine:
    """A DAVIS's current: `fine` times eight to the power of `coarse`."""

    direction: int

    def raised(self, value: list[int], step: int) -> list[int]:
        coarse, fine = value
        if not fine:
            return value
        current = fine * _COARSE_RATIO**coarse * _CURRENT_STRIDE ** (self.direction * step)
        finest = math.ceil(math.log(current / (_LARGEST_FINE + 0.5), _COARSE_RATIO))
        coarse = min(max(finest, 0), _LARGEST_COARSE)
        return [coarse, min(max(round(current / _COARSE_RATIO**coarse), 1), _LARGEST_FINE)]


def ladder(scales: Mapping[str, Scale], values: dict[str, Any]) -> list[dict[str, Any]]:
    """The settings at each step, from the user's own up to the last that changes anything."""
    steps = [values]
    for step in range(1, MOST_STEPS + 1):
        raised = {name: scale.raised(values[name], step) for name, scale in scales.items()}
        if raised == steps[-1]:
            break
        steps.append(raised)
    return steps


@dataclass
class Thresholds:
    """The thread for settings writes it, and the serving thread only `failure`."""

    is_on: bool = False
    has_been_on: threading.Event = field(default_factory=threading.Event)
    steps: list[dict[str, Any]] = field(default_factory=list)  # none while the camera is away
    step: int = 0
    epoch: int = 0  # rises when the user or a reconnect has put the step back to 0
    failure: str | None = None  # why it has stopped

    @property
    def top(self) -> int:
        return max(len(self.steps) - 1, 0)

    def start_over(self, steps: list[dict[str, Any]]) -> None:
        self.steps, self.step, self.failure = steps, 0, None
        self.epoch += 1
