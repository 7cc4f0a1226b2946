"""The spatio-temporal filter: noise fires alone, and an edge fires its neighbours too."""

from asapd._core import keep_supported
from asapd.filters.filter import Filter, Resolution, number_within, pixel_map


def background_activity(value: object, resolution: Resolution) -> Filter:
    window = round(number_within(value, 1e-6, 10, "seconds") * 1e6)
    neighbour_fired = pixel_map(resolution)
    return lambda events: keep_supported(events, neighbour_fired, window)
