"""What a filter is, and what the built-in ones share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

from asap_client._protocol import Records

Mask = npt.NDArray[np.bool_]
Resolution = tuple[int, int]

Filter = Callable[[Records], Mask]  # says which of a batch's events to keep
FilterMaker = Callable[[Any, Resolution], Filter]  # raises ValueError for a setting it cannot take

_LONG_AGO = -(2**62)


def pixel_map(resolution: Resolution) -> npt.NDArray[np.int64]:
    """A timestamp for each pixel, with the border that the C filters need."""
    width, height = resolution
    return np.full((height + 2, width + 2), _LONG_AGO, np.int64)


def number_within(value: object, least: float, most: float, unit: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most:
        raise ValueError(f"expected {least:g} to {most:g} {unit}, not {value!r}")
    return value
