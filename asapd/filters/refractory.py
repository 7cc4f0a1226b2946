"""Keeps at most one event of a pixel in any period."""

from asapd._core import Kernel
from asapd.filters.filter import Resolution, number_within, pixel_times


def refractory(value: object, resolution: Resolution) -> Kernel:
    period = round(number_within(value, 1e-6, 10, "seconds") * 1e6)
    return Kernel("refractory", pixel_times(resolution), period)
