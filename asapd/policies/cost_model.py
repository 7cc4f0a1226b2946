"""What a package costs a client, learnt from its feedback.

No formula is assumed, only that cost rises with size and no faster than its square. Samples are
averaged in narrow bands of size, so what a burst taught is not forgotten in a long calm.
Only when the noise would drown that shape does a line through the bands stand in for them.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from statistics import median

from asapd.policies.cost_line import Fit, fit_line

SMALL = 16  # events: few enough to show the fixed cost

_BANDS_PER_OCTAVE = 4
_BAND_MEMORY = 8  # samples
_NOISY_BAND_MEMORY = 48
_NOISE_MEMORY = 32
_NOISY = 0.15
_LARGEST_ERROR = math.log(4)  # that one sample adds to the noise
_SURPRISE = 2.0  # a sample that is off by this factor is a stall, or a change of cost
_SURPRISING_DEVIATIONS = 3  # unless such samples are common
_FADING = 0.9
_FIT_LIFE = 8  # samples, at most
_STEEPEST = 2.0  # exponent of cost against size
_BOLDEST_GROWTH = 64  # over the largest size seen
_BOLDEST_OVERRUN = 4  # or up to this many times too slow, should all the cost be per event


@dataclass(slots=True)
class Band:
    number: int
    size: float
    time: float
    samples: float = 1


def _exponent(smaller: Band, larger: Band) -> float:
    return math.log(larger.time / smaller.time) / math.log(larger.size / smaller.size)


def _with_error(deviation: float, error: float) -> float:
    square = min(abs(error), _LARGEST_ERROR) ** 2
    return math.sqrt(deviation**2 + (square - deviation**2) / _NOISE_MEMORY)


class CostModel:
    def __init__(self, negligible: float) -> None:
        """An error of under `negligible` seconds is never a surprise."""
        self._negligible = negligible
        self.bands: list[Band] = []  # by size
        self.noise = 0.0  # the deviation of a time's logarithm from its band's
        self.spread = 0.0  # the same, with the surprises
        self.doubted: tuple[float, float] | None = None  # a surprise that the next sample settles
        self._doubted_is_slow = False
        self._fit: Fit | None = None
        self._fit_age = 0
        self.changes = 0  # how often it has forgotten

    @property
    def is_noisy(self) -> bool:
        return self.noise > _NOISY

    @property
    def surprise(self) -> float:
        return max(_SURPRISE, math.exp(_SURPRISING_DEVIATIONS * self.spread))

    @property
    def fit(self) -> Fit:
        if self._fit is None:
            points = [(band.size, band.time, band.samples) for band in self.bands]
            self._fit, self._fit_age = fit_line(points, self.noise), 0
        return self._fit

    def add(self, size: float, time: float) -> None:
        if self.bands:
            least, most = self._plausible(size)
            if self.doubted and self._doubted_is_slow:
                most = self.predict(size)
            surprise = self.surprise
            slow = time > most * surprise + self._negligible
            if slow or time < least / surprise - self._negligible:
                if self.doubted is None or slow != self._doubted_is_slow:
                    self.doubted, self._doubted_is_slow = (size, time), slow
                    error = math.log(time / (most if slow else least))
                    self.spread = _with_error(self.spread, error)
                    return
                self.forget()  # twice in a row: the cost has changed
                self._record(*self.doubted)
        self.doubted = None
        self._record(size, time)

    def forget(self, above: float = 0) -> None:
        self.bands = [band for band in self.bands if band.size <= above]
        self.changes += 1
        self._fit = None

    def fade_above(self, size: float) -> None:
        """Or one unlucky sample could keep every later package from trying its size again."""
        for band in self.bands:
            if band.size > size:
                band.samples *= _FADING

    def predict(self, size: float) -> float:
        if self.is_noisy and self.bands:
            return self.fit.steepest.time(size)
        smaller, larger = self._neighbours(size)
        if smaller and larger:
            return smaller.time * math.pow(size / smaller.size, _exponent(smaller, larger))
        if smaller:
            return smaller.time + (size - smaller.size) * self._slope_at_top()
        return larger.time if larger else 0.0

    def slowest_usual(self, size: float) -> float:
        return self.predict(size) * _SURPRISE + self._negligible

    def largest_within(self, time: float, *, bold: bool) -> float:
        """The largest size that takes no longer. `bold` trusts a flat cost far beyond the known."""
        if self.is_noisy:
            return self.fit.steepest.size(time)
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
        boldest = max(_BOLDEST_GROWTH * max(SMALL / band.size, 1), _BOLDEST_OVERRUN * spare)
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

    def _neighbours(self, size: float) -> tuple[Band | None, Band | None]:
        bands = self.bands
        index = bisect_left(bands, size, key=lambda band: band.size)
        return bands[index - 1] if index else None, bands[index] if index < len(bands) else None

    def _plausible(self, size: float) -> tuple[float, float]:
        if self.is_noisy:
            times = self.fit.steepest.time(size), self.fit.flattest.time(size)
            return min(times), max(times)
        smaller, larger = self._neighbours(size)
        least, most = 0.0, math.inf
        if smaller:
            least, most = smaller.time, smaller.time * (size / smaller.size) ** _STEEPEST
        if larger:
            least = max(least, larger.time * (size / larger.size) ** _STEEPEST)
            most = min(most, larger.time)
        return least, most

    def _record(self, size: float, time: float) -> None:
        bands = self.bands
        number = round(math.log2(size) * _BANDS_PER_OCTAVE)
        index = bisect_left(bands, number, key=lambda band: band.number)
        if index == len(bands) or bands[index].number != number:
            bands.insert(index, Band(number, size, time))
            self._fit = None
            return
        band = bands[index]
        error, growth = math.log(time / band.time), math.log(size / band.size)
        if max(time, band.time) > self._negligible:
            unexplained = min(abs(error), abs(error - growth))
            self.noise = _with_error(self.noise, unexplained)
            self.spread = _with_error(self.spread, unexplained)
        band.samples = min(band.samples + 1, _NOISY_BAND_MEMORY if self.is_noisy else _BAND_MEMORY)
        band.size *= math.exp(growth / band.samples)
        band.time *= math.exp(min(error, math.log(self.surprise)) / band.samples)
        self._fit_age += 1
        if self._fit_age >= min(band.samples / 2, _FIT_LIFE):
            self._fit = None
