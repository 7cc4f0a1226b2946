"""Prophesee DAT: a text header, an event type and size, then 8 bytes an event."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from asapd.base.chunk import Chunk
from asapd.base.records import make_events
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.prophesee.header import read_header, resolution
from asapd.formats.scanned import Checkpoints, read_steps
from asapd.formats.words import Unwrapper
from asapd.formats.zero_runs import sound_blocks

_RECORD = np.dtype([("t", "<u4"), ("address", "<u4")])
_PIXEL_EVENTS = (b"\x00\x08", b"\x0c\x08")  # Event2d and EventCD
_TRIGGERS = b"\x0e\x08"


def open_file(file: RecordingFile) -> Contents:
    header = read_header(file)
    with file.path.open("rb") as source:
        source.seek(header.size)
        type_and_size = source.read(2)
    if type_and_size == _TRIGGERS:
        raise file.error("it holds only triggers; name the DAT file of CD events beside it")
    if type_and_size not in _PIXEL_EVENTS:
        raise file.broken_header()
    if header.fields.get("version") != "2":
        raise file.error("only version 2 of DAT is read; convert the file with Metavision")

    def steps(checkpoint: tuple[int, int | None] | None) -> Iterator[tuple[Any, list[Chunk]]]:
        unwrap = Unwrapper(32)
        position, unwrap.last = checkpoint or (header.size + 2, None)
        for block in sound_blocks(file, position, _RECORD.itemsize):
            here = block.position, unwrap.last
            records = np.frombuffer(block.data, _RECORD)
            address = records["address"]
            x, y, on = address & 0x3FFF, address >> 14 & 0x3FFF, address >> 28
            events = make_events(unwrap(records["t"]) + header.t0, x, y, on)
            yield here, [Chunk(events, progress=block.progress, after_gap=block.after_gap)]

    read, index = partial(read_steps, steps), partial(Checkpoints, file, steps)
    return Contents("Prophesee DAT", resolution(file, header), ("events",), read, index=index)
