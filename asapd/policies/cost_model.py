"""What a package costs a client, learnt from its feedback.

No formula is assumed, only that cost rises with size and no faster than its square. Samples are
averaged in narrow bands of size, so what a burst taught is not forgotten in a long calm.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from statistics import median

_BANDS_PER_OCTAVE = 4
_BAND_MEMORY = 8  # samples
_NOISE_MEMORY = 32
_SURPRISE = 2.0  # a sample that is off by this factor is a stall, or a change of cost
_STEEPEST = 2.0  # exponent of cost against size
_BOLDEST_GROWTH = 64  # over the largest size seen
_BOLDEST_OVERRUN = 4  # or up to this many times too slow, should all the cost be per event
_SMALL = 16  # events: a smaller package tells no less about large ones than this does


@dataclass(slots=True)
class Band:
    number: int
    size: float
    time: float
    samples: int = 1


def _exponent(smaller: Band, larger: Band) -> float:
    return math.log(larger.time / smaller.time) / math.log(larger.size / smaller.size)


class CostModel:
    def __init__(self, negligible: float) -> None:
        """An error of under `negligible` seconds is never a surprise."""
        self._negligible = negligible
        self.bands: list[Band] = []  # by size
        self.noise = 0.0  # the mean relative error of a prediction
        self.doubted: tuple[int, float] | None = None  # a surprise that the next sample settles
        self._doubted_is_slow = False

    def add(self, size: int, time: float) -> None:
        time = min(max(time, 1e-9), 1e6)
        if self.bands:
            least, most = self._plausible(size)
            if self.doubted and self._doubted_is_slow:
                most = self.predict(size)
            slow = time > most * _SURPRISE + self._negligible
            if slow or time < least / _SURPRISE - self._negligible:
                if self.doubted is None or slow != self._doubted_is_slow:
                    self.doubted, self._doubted_is_slow = (size, time), slow
                    return
                self.bands.clear()  # twice in a row: the cost has changed
                self._record(*self.doubted)
        self.doubted = None
        self._record(size, time)

    def predict(self, size: int) -> float:
        smaller, larger = self._neighbours(size)
        if smaller and larger:
            return smaller.time * math.pow(size / smaller.size, _exponent(smaller, larger))
        if smaller:
            return smaller.time + (size - smaller.size) * self._slope_at_top()
        return larger.time if larger else 0.0

    def largest_within(self, time: float, *, bold: bool) -> float:
        """The largest size that takes no longer. `bold` trusts a flat cost far beyond the known."""
        bands = self.bands
        index = len(bands) - 1
        while index >= 0 and bands[index].time > time:
            index -= 1
        if index < 0:
            return self._below_all(time)
        band = bands[index]
        spare = time / band.time
        if index + 1 < len(bands):
            exponent = min(_exponent(band, bands[index + 1]), _STEEPEST)
            return min(band.size * math.pow(spare, 1 / exponent), bands[index + 1].size)
        far = self._far_below_top()
        if far and (exponent := _exponent(far[-1], band)) > 1:
            return band.size * math.pow(spare, 1 / min(exponent, _STEEPEST))
        boldest = max(_BOLDEST_GROWTH * max(_SMALL / band.size, 1), _BOLDEST_OVERRUN * spare)
        growth = boldest if bold else min(spare**2, boldest)
        if far and (slope := self._slope_at_top()) > 0:
            growth = min(growth, 1 + (time - band.time) / slope / band.size)
        return band.size * max(growth, spare)

    def _below_all(self, time: float) -> float:
        first = self.bands[0]
        larger = next((band for band in self.bands if band.size >= 1.4 * first.size), None)
        if larger is None:
            return first.size * time / first.time
        slope = (larger.time - first.time) / (larger.size - first.size)
        if slope * first.size >= first.time:
            return first.size * time / first.time
        return first.size - (first.time - time) / slope if slope > 0 else 0.0

    def _far_below_top(self) -> list[Band]:
        """The bands that are far enough from the largest for a slope to stand out from noise."""
        half = self.bands[-1].size / 2
        return [band for band in self.bands if band.size <= half]

    def _slope_at_top(self) -> float:
        top = self.bands[-1]
        slopes = [(top.time - band.time) / (top.size - band.size) for band in self._far_below_top()]
        return max(median(slopes), 0.0) if slopes else 0.0

    def _neighbours(self, size: int) -> tuple[Band | None, Band | None]:
        bands = self.bands
        index = bisect_left(bands, float(size), key=lambda band: band.size)
        return bands[index - 1] if index else None, bands[index] if index < len(bands) else None

    def _plausible(self, size: int) -> tuple[float, float]:
        smaller, larger = self._neighbours(size)
        least, most = 0.0, math.inf
        if smaller:
            least, most = smaller.time, smaller.time * (size / smaller.size) ** _STEEPEST
        if larger:
            least = max(least, larger.time * (size / larger.size) ** _STEEPEST)
            most = min(most, larger.time)
        return least, most

    def _record(self, size: int, time: float) -> None:
        bands = self.bands
        number = round(math.log2(size) * _BANDS_PER_OCTAVE)
        index = bisect_left(bands, number, key=lambda band: band.number)
        if index == len(bands) or bands[index].number != number:
            bands.insert(index, Band(number, size, time))
            return
        band = bands[index]
        if time > self._negligible:
            error = min(
                abs(time / (band.time * size / band.size) - 1), abs(time / band.time - 1), 1
            )
            self.noise += (error - self.noise) / _NOISE_MEMORY
        band.samples += 1
        weight = 1 / min(band.samples, _BAND_MEMORY)
        band.size += (size - band.size) * weight
        band.time += (min(time, band.time * _SURPRISE) - band.time) * weight
