"""The most events that any policy could deliver within a budget."""

import contextlib
from collections.abc import Callable

import numpy as np
import numpy.typing as npt

from asapd.settings import Settings


def events_per_window(settings: Settings, window: float, duration: float) -> npt.NDArray[np.int64]:
    counts = np.zeros(round(duration / window), np.int64)
    with contextlib.closing(settings.open_source(in_process=True)) as source:
        source.poll(0.0)
        for index in range(len(counts)):
            while batch := source.poll((index + 1) * window):
                counts[index] += len(batch.events)
                if not source.behind:
                    break
    return counts


def capacity_bound(
    windows: npt.NDArray[np.int64], budget: float, cost: Callable[[int], float]
) -> int:
    """In each window as long as the budget: its events, or the most that are done in that time."""
    low, high = 0, int(windows.max(initial=0))
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if cost(middle) <= budget else (low, middle - 1)
    return int(np.minimum(windows, low).sum())
