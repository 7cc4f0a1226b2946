"""What a filter is, and what the built-in ones share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

from asap_client._protocol import Records
from asapd._core import Kernel

Mask = npt.NDArray[np.bool_]
Resolution = tuple[int, int]

Filter = Callable[[Records], Mask]  # says which of a batch's events to keep
# It raises ValueError for a setting that it cannot take. A built-in one gives a kernel, in C.
FilterMaker = Callable[[Any, Resolution], Kernel | Filter]

_LONG_AGO = -(2**62)


def pixel_table(resolution: Resolution, dtype: npt.DTypeLike) -> npt.NDArray[Any]:
    """A zero for each pixel, with the border that the kernels need."""
    width, height = resolution
    return np.zeros((height + 2, width + 2), dtype)


def pixel_times(resolution: Resolution) -> npt.NDArray[Any]:
    times = pixel_table(resolution, np.int64)
    times[:] = _LONG_AGO
    return times


def number_within(value: object, least: float, most: float, unit: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most:
        raise ValueError(f"expected {least:g} to {most:g} {unit}, not {value!r}")
    return value
