"""Finds the packets of an AEDAT 4.0 file.

They are walked in order, so a file that was never closed reads like any other. The index serves
only to start in the middle, and to read a window.
"""

import os
import re
import struct
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asap_client._protocol import Records
from asapd import _core
from asapd.formats.compression import DAMAGE, unpack_at_most
from asapd.formats.file import RecordingFile
from asapd.formats.index import Blocks
from asapd.formats.limits import RATIO

HEADER_SIZE = 8
Bodies = dict[int, list[tuple[int, int]]]  # each stream's positions and sizes

_HEADER = struct.Struct("<ii")  # stream, size
_PACKETS_PER_STRETCH = 512
_WINDOW = 512  # bytes: the next header too, after a packet of IMU samples or triggers
_LARGEST_INDEX_CHECKED = 1 << 20
_LARGEST_INDEX_USED = 64 << 20  # about two million packets; it is held whole, and unpacked
PACKET = np.dtype(
    {
        "names": ["body", "stream", "size", "count", "first", "last"],
        "formats": ["<i8", "<i4", "<i4", "<i8", "<i8", "<i8"],
    }
)
# How a packet's body starts: with LZ4's or Zstandard's mark, or with two numbers and its type.
_BODY = re.compile(rb"\x04\x22\x4d\x18|\x28\xb5\x2f\xfd|(EVTS|IMUS|FRME|TRIG)")
_SEARCH_STEP = 1 << 18


@dataclass(frozen=True)
class Layout:
    streams: frozenset[int]
    compression: str | None
    first_packet: int
    index: int  # negative if the writer never closed the file

    def unpack(self, data: bytes, limit: int) -> bytes | None:
        """None if it holds more than `limit` bytes."""
        return unpack_at_most(self.compression, data, limit) if self.compression else data


class Stretch(NamedTuple):
    bodies: Bodies
    end: int
    after_gap: bool


def walk(file: RecordingFile, descriptor: int, layout: Layout, position: int) -> Iterator[Stretch]:
    file_size = os.fstat(descriptor).st_size
    end = layout.index if layout.first_packet <= layout.index <= file_size else file_size
    after_gap = False
    while position < end:
        bodies, position, is_stuck = _stretch(descriptor, layout, position, end)
        yield Stretch(bodies, position, after_gap)
        if after_gap := is_stuck and position < end:
            if (found := _next_packet(descriptor, layout, position, end)) is None:
                file.warn_cut_short(f"at byte {position}")
                return
            file.warn(f"bytes {position} to {found} are damaged and are left out")
            position = found
    if layout.index > file_size:
        file.warn_cut_short(f"at byte {file_size}")
    elif layout.index >= 0 and _index(descriptor, layout, _LARGEST_INDEX_CHECKED) is None:
        file.warn("its index is cut short or damaged; every packet is read without it")


def _stretch(
    descriptor: int, layout: Layout, position: int, end: int, most: int = _PACKETS_PER_STRETCH
) -> tuple[Bodies, int, bool]:
    """Also where they end, and whether no packet follows. This runs for every packet."""
    bodies: Bodies = {stream: [] for stream in layout.streams}
    unpack, window, window_start, window_end = _HEADER.unpack_from, b"", 0, 0
    for _ in range(most):
        if (body := position + HEADER_SIZE) > window_end:
            window = os.pread(descriptor, _WINDOW, position)
            window_start, window_end = position, position + len(window)
            if body > window_end:
                return bodies, position, True
        stream, size = unpack(window, position - window_start)
        if stream not in bodies or not 0 < size <= end - body:
            return bodies, position, True
        bodies[stream].append((body, size))
        position = body + size
    return bodies, position, False


def _next_packet(descriptor: int, layout: Layout, damage: int, end: int) -> int | None:
    for start in range(damage, end, _SEARCH_STEP):
        for match in _BODY.finditer(os.pread(descriptor, _SEARCH_STEP + 3, start)):
            position = start + match.start() - HEADER_SIZE - (8 if match[1] else 0)
            if position > damage and not _stretch(descriptor, layout, position, end, 1)[2]:
                return position
    return None


def _index(descriptor: int, layout: Layout, largest: int) -> Records | None:
    """None if it is missing or damaged, and empty if it is larger than `largest` bytes."""
    size = os.fstat(descriptor).st_size - layout.index
    if layout.index < 0 or size <= 0:
        return None
    if size > largest:
        return np.empty(0, PACKET)
    try:
        data = layout.unpack(os.pread(descriptor, size, layout.index), (1 << 20) + RATIO * size)
        if data is None:
            return np.empty(0, PACKET)
        return np.frombuffer(_core.packet_rows("FTAB", bytes([8] * 5), data), PACKET)
    except DAMAGE:
        return None


def listed_packets(descriptor: int, layout: Layout, stream: int) -> Records | None:
    """Those of a stream that are not empty, if the index has all packets and their times."""
    index = _index(descriptor, layout, _LARGEST_INDEX_USED)
    if index is None:
        return None
    ends = np.append(layout.first_packet, index["body"] + index["size"])
    starts = np.append(index["body"] - HEADER_SIZE, layout.index)
    if (index["size"] <= 0).any() or not np.array_equal(starts, ends):
        return None
    ours = index[index["stream"] == stream]
    filled: Records = ours[ours["count"] > 0]
    lacks_times = len(ours) and not filled["last"].any()  # as in old files
    return None if lacks_times or (filled["last"] < filled["first"]).any() else filled


def position_of(
    descriptor: int, layout: Layout, start: int, events: int, others: Collection[int]
) -> int:
    """A packet before which those streams have nothing from `start` on, and no reset."""
    index = _index(descriptor, layout, _LARGEST_INDEX_USED)
    if index is None:
        return layout.first_packet
    filled = index["count"] > 0  # old files give neither counts nor times
    ours = np.flatnonzero(filled & (index["stream"] == events))
    if not len(ours):
        return layout.first_packet
    first = ours[Blocks(index["first"][ours], index["last"][ours]).first_needed(start)]
    of_others = filled & np.isin(index["stream"], list(others)) & (index["last"] >= start)
    needed = index[[first, *np.flatnonzero(of_others)[:1]]]
    body, stream, size, *_ = needed[needed["body"].argmin()].tolist()
    position: int = body - HEADER_SIZE
    if not layout.first_packet <= position < layout.index:
        return layout.first_packet
    if _stretch(descriptor, layout, position, layout.index, 1)[0].get(stream) == [(body, size)]:
        return position
    return layout.first_packet
