"""Prophesee's EVT3, and its transposed relative libcaer_cmp: 16-bit words that set registers."""

from collections.abc import Mapping

import numpy as np

from asapd.base.chunk import Chunk
from asapd.base.records import (
    FALLING_EDGE,
    RISING_EDGE,
    Array,
    make_events,
    make_triggers,
)
from asapd.formats.words import Unwrapper, latest, set_bits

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
        lengths = self._lengths.take(types)
        is_vector = lengths > 0
        vectors, places, polarities = self._runs(types == self._base_type, lengths, values)
        counts = np.bincount(vectors, minlength=len(types)) + (types == self._single_type)
        at = np.repeat(np.arange(len(types)), counts)
        value = values.take(at)
        place, on = (value & _COORDINATE).astype(np.int32), value >> _POLARITY_SHIFT
        in_vectors = np.flatnonzero(is_vector.take(at))
        place[in_vectors], on[in_vectors] = places, polarities

        is_line = types == self._line_type
        lines = values.compress(is_line) & _COORDINATE
        line = latest(is_line, lines, self._line, at)
        # A recording can begin in the middle of a line.
        start = np.count_nonzero(line == _UNSET) if self._line == _UNSET else 0
        if len(lines):
            self._line = int(lines[-1])
        return at[start:], line[start:], place[start:], on[start:]

    def _runs(self, is_base: Array, lengths: Array, values: Array) -> tuple[Array, Array, Array]:
        """For each event in a vector: its word's index, its place and its polarity."""
        at = np.flatnonzero(is_base | (lengths > 0))
        if not len(at):
            return at, at, at
        is_base, lengths, values = is_base.take(at), lengths.take(at), values.take(at)
        covered = np.cumsum(lengths) - lengths
        bases, covered_at_bases = values.compress(is_base), covered.compress(is_base)
        every = np.arange(len(at))
        base = latest(is_base, bases, self._base, every)
        advance = covered - latest(is_base, covered_at_bases, -self._advance, every)
        self._base, self._advance = int(base[-1]), int(advance[-1] + lengths[-1])
        masks = (values & ((1 << lengths) - 1)) * (base != _UNSET)
        word, bit = set_bits(masks.astype(np.uint16))
        first = (base & _COORDINATE) + advance
        return at.take(word), first.take(word) + bit, base.take(word) >> _POLARITY_SHIFT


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
