"""Mutes a pixel while its bursts of events come at a frequency."""

import numpy as np

from asapd._core import Kernel
from asapd.filters.filter import Resolution, number_within, pixel_table

_TOLERANCE = 0.1  # of the frequency
_PERIOD_BITS = 9  # in the kernel's steps of time, so that 16 bits hold many periods


def flicker(value: object, resolution: Resolution) -> Kernel:
    period = 1e6 / number_within(value, 1, 10_000, "Hz")
    shift = max(int(period).bit_length() - _PERIOD_BITS, 0)
    steps = period / 2**shift
    shortest, longest = int(steps / (1 + _TOLERANCE)), int(steps / (1 - _TOLERANCE)) + 1
    return Kernel("flicker", pixel_table(resolution, np.uint64), shift, shortest, longest)
