"""Prophesee RAW: a text header, then the sensor's words in EVT2, EVT2.1 or EVT3."""

from collections.abc import Iterator

import numpy as np

from asapd.base.chunk import Chunk
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.prophesee.evt2 import Evt2Decoder
from asapd.formats.prophesee.evt3 import Evt3Decoder
from asapd.formats.prophesee.header import Header, read_header, resolution
from asapd.formats.words import word_blocks

_NAMES = {"2.0": "EVT2", "2.1": "EVT2.1", "3.0": "EVT3", "EVT21": "EVT2.1"}
_WORDS = {"EVT2": "<u4", "EVT3": "<u2"}
_EVT21_LITTLE = np.dtype([("mask", "<u4"), ("word", "<u4")])
_EVT21_LEGACY = np.dtype([("word", "<u4"), ("mask", "<u4")])


def open_file(file: RecordingFile) -> Contents:
    header = read_header(file)
    name = header.fields.get("format", header.fields.get("evt", "")).split(";")[0]
    encoding = _NAMES.get(name, name)
    if not encoding:
        raise file.broken_header()
    if encoding not in _NAMES.values():
        raise file.error(f"its encoding is {encoding}; record in EVT2, EVT2.1 or EVT3")
    word = _WORDS.get(encoding) or _evt21_word(file, header)

    def read() -> Iterator[Chunk]:
        decoder = Evt3Decoder() if encoding == "EVT3" else Evt2Decoder()
        for words, progress in word_blocks(file, header.size, word):
            chunk = decoder.decode(words)
            chunk.progress = progress
            yield chunk

    return Contents(f"Prophesee {encoding}", resolution(file, header), ("events", "triggers"), read)


def _evt21_word(file: RecordingFile, header: Header) -> np.dtype[np.void]:
    """The IMX636 sends the upper half of each 64-bit word first, and the GenX320 the lower."""
    if "endianness" in header.fields:
        return _EVT21_LEGACY if header.fields["endianness"] == "legacy" else _EVT21_LITTLE
    words, _ = next(word_blocks(file, header.size, _EVT21_LITTLE), (np.empty(0, _EVT21_LITTLE), 0))
    # An event has a pixel in its mask, and a TIME_HIGH has none: so an empty half is the mask.
    legacy = np.count_nonzero(words["word"] == 0) > np.count_nonzero(words["mask"] == 0)
    file.note(f"no word order is given; the data shows {'legacy' if legacy else 'little-endian'}")
    return _EVT21_LEGACY if legacy else _EVT21_LITTLE
