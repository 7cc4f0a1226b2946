"""Mutes the pixels that keep firing faster than a rate, or those of a list."""

import numpy as np

from asapd._core import keep_cool
from asapd.filters.filter import Filter, Resolution, number_within, pixel_map


def hot_pixels(value: object, resolution: Resolution) -> Filter:
    if isinstance(value, list):
        return _listed(value, resolution)
    interval = round(1e6 / number_within(value, 10, 1e5, "events a second, or a list of pixels"))
    booked_until = pixel_map(resolution)
    return lambda events: keep_cool(events, booked_until, interval)


def _listed(pixels: list[object], resolution: Resolution) -> Filter:
    numbers = [each for item in pixels for each in (item if isinstance(item, list) else [item])]
    if len(numbers) % 2 or any(type(number) is not int or number < 0 for number in numbers):
        raise ValueError(f"expected pixels as x,y,x,y,..., not {pixels!r:.80}")
    width, height = resolution
    is_sound = np.ones((height, width), np.bool_)
    for x, y in np.reshape(np.array(numbers, object), (-1, 2)):
        if all(resolution):
            if x >= width or y >= height:
                raise ValueError(f"pixel {x},{y} is outside the {width}×{height} sensor")
            is_sound[y, x] = False
    return lambda events: is_sound[events["y"], events["x"]]
