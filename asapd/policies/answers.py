"""Remembers what a rule has decided for each narrow band of processing times.

A feedback in a band whose two ends have one size then needs no Python, and the law stays exact.
core/routine.h reads the table.
"""

import math
from collections.abc import Callable

import numpy as np

_BANDS_PER_OCTAVE = 256
_LEAST_EXPONENT = -24
_OCTAVES = 17  # up to 8 ms: a slower client seldom feeds back
_MOST = 2**32 - 1


class Answers:
    def __init__(self, decide: Callable[[float], tuple[int, float]]) -> None:
        """`decide` gives a size, which never falls as time rises, and the most events for it."""
        self.table = np.zeros(_OCTAVES * _BANDS_PER_OCTAVE, [("size", "u4"), ("most_events", "u4")])
        self._decide = decide
        self._asked: set[int] = set()

    def note(self, time: float, least: float, most: float) -> None:
        """Fills in the band of this time, if it lies within the two bounds."""
        fraction, exponent = math.frexp(time)
        step = int((2 * fraction - 1) * _BANDS_PER_OCTAVE)
        band = (exponent - 1 - _LEAST_EXPONENT) * _BANDS_PER_OCTAVE + step
        if band in self._asked or not 0 <= band < len(self.table):
            return
        self._asked.add(band)
        low, high = (
            math.ldexp(1 + each / _BANDS_PER_OCTAVE, exponent - 1) for each in (step, step + 1)
        )
        if least <= low and high <= most:
            (size, events), (last_size, last_events) = self._decide(low), self._decide(high)
            if size == last_size:
                self.table[band] = size, min(events, last_events, _MOST)
