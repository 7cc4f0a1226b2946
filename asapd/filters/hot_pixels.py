"""Mutes the pixels that keep firing faster than a rate, or those of a list."""

import numpy as np
import numpy.typing as npt

from asapd._core import Kernel
from asapd.filters.filter import Resolution, number_within, pixel_table, pixel_times

_GRACE = 250_000  # microseconds' worth of events at the rate, which a pixel may fire at once


def hot_pixels(value: object, resolution: Resolution) -> Kernel:
    if isinstance(value, list):
        return _listed(value, resolution)
    interval = round(1e6 / number_within(value, 10, 1e5, "events a second, or a list of pixels"))
    return Kernel("hot_pixels", pixel_times(resolution), interval, _GRACE)


def muted_pixels(kernel: Kernel) -> npt.NDArray[np.intp]:
    """The x and y of each, at the time of the last event that the filter saw."""
    is_muted = kernel.table[1:-1, 1:-1]
    if is_muted.dtype != np.bool_:
        ahead = is_muted - kernel.table[0, 0]
        is_muted = (ahead > _GRACE) & (ahead <= 4 * _GRACE)  # more is from before a reset
    return np.argwhere(is_muted)[:, ::-1]


def _listed(pixels: list[object], resolution: Resolution) -> Kernel:
    numbers = [each for item in pixels for each in (item if isinstance(item, list) else [item])]
    if len(numbers) % 2 or any(type(number) is not int or number < 0 for number in numbers):
        raise ValueError(f"expected pixels as x,y,x,y,..., not {pixels!r:.80}")
    width, height = resolution
    is_listed = pixel_table(resolution, np.bool_)
    for x, y in np.reshape(np.array(numbers, object), (-1, 2)):
        if all(resolution):
            if x >= width or y >= height:
                raise ValueError(f"pixel {x},{y} is outside the {width}×{height} sensor")
            is_listed[y + 1, x + 1] = True
    return Kernel("listed_pixels", is_listed)
