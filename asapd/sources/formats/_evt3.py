"""Prophesee's EVT3, and its transposed relative libcaer_cmp: 16-bit words that set registers."""

from collections.abc import Mapping

import numpy as np

from asapd.sources.formats._arrays import (
    FALLING_EDGE,
    RISING_EDGE,
    Array,
    make_events,
    make_triggers,
)
from asapd.sources.formats._words import Unwrapper, latest, set_bits
from asapd.sources.recording import Chunk

_ROW, _SINGLE, _VECTOR_BASE, _VECTOR_12, _VECTOR_8 = 0, 2, 3, 4, 5
_TIME_LOW, _TIME_HIGH, _TRIGGER = 6, 8, 10
_VALUE, _COORDINATE, _POLARITY_SHIFT = 0xFFF, 0x7FF, 11
_UNSET = -1


class PixelWords:
    """Expands the words that name a line of pixels, and then single pixels or runs along it."""

    def __init__(self, line: int, single: int, base: int, vectors: Mapping[int, int]) -> None:
        """The arguments are word types. `vectors` gives each one's length in pixels."""
        self._line_type, self._single_type, self._base_type = line, single, base
        self._lengths = np.zeros(16, np.int32)
        self._lengths[list(vectors)] = list(vectors.values())
        self._line = self._base = _UNSET
        self._advance = 0  # pixels that vectors have covered since the base was set

    def expand(self, types: Array, values: Array) -> tuple[Array, Array, Array, Array]:
        """For each event: its word's index, its line, its place along it and its polarity."""
        lengths = self._lengths[types]
        at = np.flatnonzero((types == self._single_type) | (lengths > 0))
        is_line, is_base = types == self._line_type, types == self._base_type
        lines, bases = values[is_line] & _COORDINATE, values[is_base]
        covered = np.cumsum(lengths, dtype=np.int32)
        covered_at_bases = covered[is_base]

        length, value = lengths[at], values[at]
        is_vector = length > 0
        line = latest(is_line, lines, self._line, at)
        origin = np.where(is_vector, latest(is_base, bases, self._base, at), value)
        advance = covered[at] - length - latest(is_base, covered_at_bases, -self._advance, at)
        first = (origin & _COORDINATE) + advance * is_vector
        masks = np.where(is_vector, value & ((1 << length) - 1), 1).astype(np.uint16)
        masks[(line == _UNSET) | (origin == _UNSET)] = 0  # the recording began in mid-line

        if len(lines):
            self._line = int(lines[-1])
        if len(bases):
            self._base, self._advance = int(bases[-1]), -int(covered_at_bases[-1])
        self._advance += int(lengths.sum())
        word, bit = set_bits(masks)
        return at[word], line[word], first[word] + bit, origin[word] >> _POLARITY_SHIFT


class Evt3Decoder:
    """Gives the same events wherever its input is cut."""

    def __init__(self) -> None:
        self._pixels = PixelWords(_ROW, _SINGLE, _VECTOR_BASE, {_VECTOR_12: 12, _VECTOR_8: 8})
        self._unwrap_high = Unwrapper(12, longest_step_back=16)
        self._time = 0

    def decode(self, words: Array) -> Chunk:
        types, values = words >> 12, words & _VALUE
        if self._unwrap_high.last is None:
            # What comes before the first TIME_HIGH has no time, but may set the row.
            highs = np.flatnonzero(types == _TIME_HIGH)
            start = int(highs[0]) if len(highs) else len(words)
            self._pixels.expand(types[:start], values[:start])
            types, values = types[start:], values[start:]
        before = self._time
        is_time, times = self._times(types, values)
        at, y, x, on = self._pixels.expand(types, values)
        chunk = Chunk(make_events(latest(is_time, times, before, at), x, y, on))
        if len(at := np.flatnonzero(types == _TRIGGER)):
            edges = np.where(values[at] & 1, RISING_EDGE, FALLING_EDGE)
            t = latest(is_time, times, before, at)
            chunk.triggers = make_triggers(t, edges, values[at] >> 8)
        return chunk

    def _times(self, types: Array, values: Array) -> tuple[Array, Array]:
        """The words that change the time, and the time after each."""
        previous = _UNSET if self._unwrap_high.last is None else self._unwrap_high.last
        is_high = types == _TIME_HIGH
        highs = self._unwrap_high(values[is_high])
        is_time = types == _TIME_LOW
        # The sensor repeats TIME_HIGH. Only a new value clears the low bits.
        is_time[is_high] = np.diff(highs, prepend=previous) != 0
        at = np.flatnonzero(is_time)
        times = (latest(is_high, highs, previous, at) << 12) + values[at] * ~is_high[at]
        if len(times):
            self._time = int(times[-1])
        return is_time, times
