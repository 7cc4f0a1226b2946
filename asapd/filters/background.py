"""The spatio-temporal filter: noise fires alone, and an edge fires its neighbours too."""

from asapd._core import Kernel
from asapd.filters.filter import Resolution, number_within, pixel_times


def background_activity(value: object, resolution: Resolution) -> Kernel:
    window = round(number_within(value, 1e-6, 10, "seconds") * 1e6)
    return Kernel("background", pixel_times(resolution), window)
