"""Reads a file of fixed-size words around the runs of zeros that a power cut or a copy left."""

import os
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from asapd.formats import words
from asapd.formats.file import RecordingFile

_HOLE = bytes(64)  # no sensor sends as many zeros
_SECTOR = 512
_SEARCH_STEP = 1 << 16


class Block(NamedTuple):
    data: memoryview  # whole words
    progress: float
    after_gap: bool
    position: int


def sound_blocks(file: RecordingFile, start: int, word_size: int) -> Iterator[Block]:
    """A word beside a hole may have zeros of its own, unless it reaches into a lost sector."""
    block_size = 2 * words.BLOCK_WORDS * word_size
    with file.path.open("rb") as source:
        end = words.end_of_words(source, start, word_size)
        position, after_gap = start, False
        while position < end:
            size = min(block_size, end - position)
            data = os.pread(source.fileno(), min(size + len(_HOLE), end - position), position)
            if len(data) < size:  # it has shrunk meanwhile
                file.warn_cut_short(f"at byte {position}")
                return
            resume = position + size
            if has_hole := 0 <= (zeros := data.find(_HOLE)) < size:
                size = zeros + min(word_size - 1, -(position + zeros) % _SECTOR)
                size -= size % word_size
                resume = _end_of_zeros(source, position + zeros)
                into_word = (resume - start) % word_size
                resume += -into_word + word_size * (resume % _SECTOR < into_word)
                file.warn("it has stretches of zeros, where its events are lost")
            if size:
                yield Block(memoryview(data)[:size], min(resume / end, 1.0), after_gap, position)
            position, after_gap = resume, has_hole
        if end < os.fstat(source.fileno()).st_size:
            file.warn_cut_short(f"at byte {end}")


def _end_of_zeros(source: BinaryIO, position: int) -> int:
    while data := os.pread(source.fileno(), _SEARCH_STEP, position):
        rest = len(data.lstrip(b"\0"))
        position += len(data) - rest
        if rest:
            break
    return position
