"""The 5-byte records of N-MNIST and N-Caltech101: x, y, then polarity and 23 bits of time."""

from collections.abc import Iterator

import numpy as np

from asapd.base.chunk import Chunk
from asapd.base.records import make_events
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.tables.time_unit import check_times_rise
from asapd.formats.zero_runs import sound_blocks

_RECORD = np.dtype([("x", "u1"), ("y", "u1"), ("high", "u1"), ("low", ">u2")])
# A record in this row, which the sensor does not have, adds to the time of all that follow.
_OVERFLOW_ROW, _OVERFLOW_STEP = 240, 1 << 13


def open_file(file: RecordingFile) -> Contents:
    def read() -> Iterator[Chunk]:
        overflows = 0
        for data, progress, after_gap, _ in sound_blocks(file, 0, _RECORD.itemsize):
            records = np.frombuffer(data, _RECORD)
            is_event = records["y"] != _OVERFLOW_ROW
            counts = overflows + np.cumsum(~is_event)
            overflows = int(counts[-1])
            t = (records["high"].astype(np.int64) & 0x7F) << 16 | records["low"]
            columns = t + counts * _OVERFLOW_STEP, records["x"], records["y"], records["high"] >> 7
            events = make_events(*(column[is_event] for column in columns))
            yield Chunk(events, progress=progress, after_gap=after_gap)

    check_times_rise(file, next(read(), Chunk()).events["t"])
    return Contents("N-MNIST", None, ("events",), read)
