"""Keeps at most one event of a pixel in any period."""

from asapd._core import keep_rested
from asapd.filters.filter import Filter, Resolution, number_within, pixel_map


def refractory(value: object, resolution: Resolution) -> Filter:
    period = round(number_within(value, 1e-6, 10, "seconds") * 1e6)
    last_kept = pixel_map(resolution)
    return lambda events: keep_rested(events, last_kept, period)
