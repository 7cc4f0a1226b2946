"""Finds where the data ends in a buffer whose receiver does not know.

The sensor ends each frame with a word of the type OTHERS and the subtype 0x19. What follows it is
left from earlier frames. Buffers are large, mostly empty and slow to read, so little more is
copied than the last frame needed.
"""

import mmap

import numpy as np

from asapd.formats.word_decoder import Encoding

_PAGE = 4096
_EVT3_MARKER = 0xE019
_MASK, _MARKER = np.uint32(0xF00000FF), np.uint32(0xE0000019)
_HALVES_WITH_TYPE = {
    Encoding.EVT2: slice(None),
    Encoding.EVT21: slice(1, None, 2),
    Encoding.EVT21_LEGACY: slice(0, None, 2),
}


class MarkerCutter:
    def __init__(self, encoding: Encoding) -> None:
        self._encoding = encoding
        self._first_look = _PAGE

    def copy(self, memory: mmap.mmap, used: int) -> bytes:
        """All that is used, if it has no marker."""
        if used < len(memory) - _PAGE:  # this receiver does know
            return memory[:used]
        data, look = b"", self._first_look
        while len(data) < used:
            piece = memory[len(data) : min(len(data) + look, used)]
            end = self._find(piece)
            data += piece[:end]
            if end is not None:
                break
            look *= 2
        self._first_look = (len(data) * 9 // 8 // _PAGE + 1) * _PAGE
        # In EVT2, the other half of a 64-bit marker would pass for an event at the origin.
        is_half = self._encoding == Encoding.EVT2 and len(data) % 8 and data[-4:] == bytes(4)
        return data[:-4] if is_half else data

    def _find(self, piece: bytes) -> int | None:
        if self._encoding == Encoding.EVT3:
            is_marker = np.frombuffer(piece, "<u2", len(piece) // 2) == _EVT3_MARKER
        else:
            halves = np.frombuffer(piece, "<u4", len(piece) // 4)
            is_marker = halves[_HALVES_WITH_TYPE[self._encoding]] & _MASK == _MARKER
        if len(is_marker) and is_marker[first := int(is_marker.argmax())]:
            return first * self._encoding.word_size
        return None
