"""The events that a simulated camera sends, as camera.h makes them.

A microsecond's events lie side by side on one line: a row, or on a DVXplorer a column. The line is
a hash of the time, so a few events tell what the camera's clock read, whatever a driver added.
"""

from typing import Any

import numpy as np
import numpy.typing as npt

from asap_client import EVENT_DTYPE

Array = npt.NDArray[Any]


def line_at(times: Array) -> Array:
    mixed = times.astype(np.uint32) * np.uint32(2654435761)
    return np.asarray((mixed ^ mixed >> 15) * np.uint32(2246822519) >> 24)


def events_between(start: int, end: int, rate: int, line_axis: str) -> Array:
    """Those with start <= t < end, on the camera's own clock."""
    made = np.arange(start - 1, end) * rate // 10**6
    counts = np.diff(made)
    times = np.repeat(np.arange(start, end), counts)
    places = np.arange(made[0], made[-1]) - np.repeat(made[:-1], counts)
    events = np.zeros(len(times), EVENT_DTYPE)
    events["t"], events["p"] = times, times // 8 % 2
    events[line_axis] = line_at(times)
    events["x" if line_axis == "y" else "y"] = times % 8 * 8 + places
    return events


def find_offset(events: Array, line_axis: str, candidates: range) -> int:
    """What was added to the camera's clock. The events need six different timestamps or so."""
    offsets = np.arange(candidates.start, candidates.stop)
    times, firsts = np.unique(events["t"], return_index=True)
    for time, line in zip(times[:50], events[line_axis][firsts], strict=False):
        offsets = offsets[line_at(time - offsets) == line]
    if len(offsets) != 1:
        raise ValueError(f"{len(offsets)} offsets fit these {len(events)} events")
    return int(offsets[0])
