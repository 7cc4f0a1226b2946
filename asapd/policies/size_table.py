"""Remembers the size law's answer for each narrow band of processing times.

A feedback in a band whose two ends have one size then needs no Python, and the law stays exact.
core/lanes/feedback.h reads the table.
"""

import math
from collections.abc import Callable

import numpy as np

_BANDS_PER_OCTAVE = 256
_LEAST_EXPONENT = -24
_OCTAVES = 17  # up to 8 ms: a slower client seldom feeds back


class SizeTable:
    def __init__(self, size: Callable[[float], int], least: float, most: float) -> None:
        """`size` never falls as the time rises from `least` to `most`."""
        self.sizes = np.zeros(_OCTAVES * _BANDS_PER_OCTAVE, np.uint32)  # 0 where it must be asked
        self._size, self._least, self._most = size, least, most

    def note(self, time: float) -> None:
        """Fills in the band of this time, if it can."""
        fraction, exponent = math.frexp(time)
        step = int((2 * fraction - 1) * _BANDS_PER_OCTAVE)
        band = (exponent - 1 - _LEAST_EXPONENT) * _BANDS_PER_OCTAVE + step
        if time > 0 and 0 <= band < len(self.sizes):
            low = math.ldexp(1 + step / _BANDS_PER_OCTAVE, exponent - 1)
            high = math.ldexp(1 + (step + 1) / _BANDS_PER_OCTAVE, exponent - 1)
            is_within = self._least <= low and high <= self._most
            if is_within and (size := self._size(low)) == self._size(high):
                self.sizes[band] = size
