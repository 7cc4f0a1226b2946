"""Prophesee RAW: a text header, then the sensor's words in EVT2, EVT2.1 or EVT3."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np

from asapd.base.chunk import Chunk
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.prophesee.header import Header, read_header, resolution
from asapd.formats.scanned import Checkpoints, read_steps
from asapd.formats.word_decoder import Bytes, Encoding, State, WordDecoder
from asapd.formats.zero_runs import Block, sound_blocks

ENCODINGS = {"evt2": Encoding.EVT2, "evt21": Encoding.EVT21, "evt3": Encoding.EVT3}  # by --format
TITLES = {
    Encoding.EVT2: "EVT2",
    Encoding.EVT21: "EVT2.1",
    Encoding.EVT21_LEGACY: "EVT2.1",
    Encoding.EVT3: "EVT3",
}
_SPELLINGS = {"2.0": "evt2", "2.1": "evt21", "3.0": "evt3", "evt2.1": "evt21"}


def open_file(file: RecordingFile) -> Contents:
    header = read_header(file)
    encoding = encoding_of(file, header)
    if encoding is None:
        if not header.is_whole:
            raise file.broken_header()
        raise file.error("its header gives no encoding; give --format evt2, evt21 or evt3")
    if needs_word_order(encoding, header):
        first = next(sound_blocks(file, header.size, encoding.word_size), None)
        encoding = word_order(file, first.data if first else b"")

    def steps(checkpoint: tuple[int, State] | None) -> Iterator[tuple[Any, Iterator[Chunk]]]:
        decoder = WordDecoder(encoding, origin=header.t0, always_waits=True)
        position, state = checkpoint or (header.size, decoder.state())
        decoder.resume(state)
        after_zeros = False

        def decode(block: Block, following: Block | None) -> Iterator[Chunk]:
            nonlocal after_zeros
            is_last = following is None or following.after_gap  # before a hole, or of all
            for chunk in chain(decoder.chunks(block.data), decoder.finish() if is_last else ()):
                if chunk.after_gap and not (after_zeros or checkpoint):
                    file.warn("its clock leaps, where events were lost or a time word is damaged")
                after_zeros &= not len(chunk.events)
                chunk.progress = block.progress
                yield chunk
            if following is None and after_zeros:
                yield Chunk(progress=1.0, after_gap=True)

        blocks = sound_blocks(file, position, encoding.word_size)
        for block, following in pairwise(chain(blocks, [None])):
            assert block
            if block.after_gap:
                decoder.restart()
                after_zeros = True
            yield (block.position, decoder.state()), decode(block, following)

    return Contents(
        f"Prophesee {TITLES[encoding]}",
        resolution(file, header),
        ("events", "triggers"),
        partial(read_steps, steps),
        index=partial(Checkpoints, file, steps),
        model=header.model,
        serial=header.serial,
    )


def encoding_of(file: RecordingFile, header: Header) -> Encoding | None:
    """The one that the header states, or else --format, or else its system_ID."""
    stated = header.fields.get("format", header.fields.get("evt", "")).split(";")[0]
    name = _SPELLINGS.get(stated.lower(), stated.lower())
    wanted = file.options.format if file.options.format in ENCODINGS else None
    if name and name not in ENCODINGS:
        raise file.error(f"its encoding is {stated}; record in EVT2, EVT2.1 or EVT3")
    if name and wanted and name != wanted:
        raise file.error(f"its header says {name}, not {wanted}; leave out --format")
    encoding = ENCODINGS.get(name or wanted or header.system[0])
    is_legacy = encoding == Encoding.EVT21 and header.fields.get("endianness") == "legacy"
    return Encoding.EVT21_LEGACY if is_legacy else encoding


def needs_word_order(encoding: Encoding, header: Header) -> bool:
    """The IMX636 sends the upper half of each 64-bit word first, and the GenX320 the lower."""
    return encoding == Encoding.EVT21 and "endianness" not in header.fields


def word_order(file: RecordingFile, data: Bytes) -> Encoding:
    # An event has a pixel in its mask, and a TIME_HIGH has none: so an empty half is the mask.
    halves = np.frombuffer(data, "<u4", len(data) // 8 * 2)
    legacy = np.count_nonzero(halves[1::2]) < np.count_nonzero(halves[::2])
    file.note(f"no word order is given; the data shows {'legacy' if legacy else 'little-endian'}")
    return Encoding.EVT21_LEGACY if legacy else Encoding.EVT21
