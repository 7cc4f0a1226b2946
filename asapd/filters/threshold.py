"""Gives the events of a sensor whose contrast threshold is a whole number of times as high."""

import numpy as np

from asap_client._protocol import whole_number
from asapd._core import Kernel
from asapd.filters.filter import Resolution, pixel_table


def threshold(value: object, resolution: Resolution) -> Kernel:
    count = whole_number("the count", value, 1, 10_000)
    return Kernel("threshold", pixel_table(resolution, np.int16), count)
