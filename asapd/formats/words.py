"""Reads files made of fixed-size words, and the counters and bit masks in them."""

import os
from typing import BinaryIO

import numpy as np

from asapd.base.records import Array

BLOCK_WORDS = 32768

_SECTOR = 512
_SHORTEST_ZERO_TAIL = 64
_SEARCH_STEP = 1 << 16


def end_of_words(source: BinaryIO, start: int, size: int) -> int:
    """Where the whole words end. A power cut can leave zeros, which would decode as events."""
    file_size = end = source.seek(0, os.SEEK_END)
    while end > start:
        step = min(_SEARCH_STEP, end - start)
        source.seek(end - step)
        kept = len(source.read(step).rstrip(b"\0"))
        end -= step - kept
        if kept:
            break
    if file_size - end < _SHORTEST_ZERO_TAIL:
        end = file_size
    else:
        # The last word may end in zeros of its own, unless it reaches into a sector never written.
        end = min(end + size - 1, end + -end % _SECTOR)
    return end - (end - start) % size


class Unwrapper:
    """Turns a counter that wraps into one that does not. Small steps back stay steps back."""

    def __init__(self, bits: int, longest_step_back: int | None = None) -> None:
        self._mask = (1 << bits) - 1
        self._back = 1 << (bits - 1) if longest_step_back is None else longest_step_back
        self.last: int | None = None

    def __call__(self, counter: Array) -> Array:
        values = counter.astype(np.int64)
        if not len(values):
            return values
        last = int(values[0]) if self.last is None else self.last
        steps = ((np.diff(values, prepend=last) + self._back) & self._mask) - self._back
        unwrapped: Array = last + np.cumsum(steps)
        self.last = int(unwrapped[-1])
        return unwrapped
