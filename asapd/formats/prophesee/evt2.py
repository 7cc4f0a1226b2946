"""Prophesee's EVT2, and EVT2.1, which adds a mask of 32 pixels to each of EVT2's words."""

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

_ON, _TIME_HIGH, _TRIGGER = 1, 8, 10
_NO_TIME = -1


class Evt2Decoder:
    def __init__(self) -> None:
        self._unwrap_high = Unwrapper(28)

    def decode(self, words: Array) -> Chunk:
        """`words` are plain for EVT2, and have the fields `word` and `mask` for EVT2.1."""
        masks = None
        if words.dtype.names:
            words, masks = words["word"], words["mask"]
        types = words >> 28
        is_high = types == _TIME_HIGH
        before = _NO_TIME if self._unwrap_high.last is None else self._unwrap_high.last
        highs = self._unwrap_high(words[is_high] & 0x0FFFFFFF)

        def timed(wanted: Array) -> tuple[Array, Array]:
            at = np.flatnonzero(wanted)
            t = (latest(is_high, highs, before, at) << 6) + (words[at] >> 22 & 0x3F)
            return at[t >= 0], t[t >= 0]

        at, t = timed(types <= _ON)
        x = words[at] >> 11 & 0x7FF
        if masks is not None:
            word, bit = set_bits(masks[at])
            at, t, x = at[word], t[word], x[word] + bit
        events = make_events(t, x, words[at] & 0x7FF, types[at])
        at, t = timed(types == _TRIGGER)
        edges = np.where(words[at] & 1, RISING_EDGE, FALLING_EDGE)
        return Chunk(events, triggers=make_triggers(t, edges, words[at] >> 8 & 0x1F))
