"""Carries chunks from a camera's process to the daemon: data in shared memory, notices in a pipe.

The memory is a ring of 16-byte cells. The sender never waits: with no room, it drops and counts.
A notice is written after its data, and the pipe orders the two. The receiver says how far it has
copied, and what its clients want, in the first page.
"""

import contextlib
import fcntl
import math
import mmap
import os
import pickle
import struct
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from asap_client import EVENT_DTYPE, IMU_DTYPE, TRIGGER_DTYPE
from asap_client._protocol import OTHER_STREAMS, Records
from asapd._core import copy_events, cruise_conveyor, memory_file, store_copied
from asapd.base.chunk import NO_EVENTS, NO_IMU, NO_TRIGGERS, Chunk
from asapd.base.clock_resets import LONG_AGO
from asapd.sources.live.device import Course, Device, Passage, Plain
from asapd.sources.source import Crew

Reading = tuple[int, float]  # as `Device.clock_reading`

CAPACITY = 2**21  # cells
_MOST_IN_A_NOTICE = 2**14  # events, so that the receiver can pass over a backlog in fine steps
_CELL = EVENT_DTYPE.itemsize
_PAGE = 4096
_COPIED, _STEP, _WANTED = range(3)  # 8-byte fields of the first page
_F_SETPIPE_SZ = 1031


class Notice(NamedTuple):
    start: int  # in cells since the beginning
    events: int
    complete_until: int
    clock_time: int
    arrival: float  # of `clock_time`
    other_bytes: int  # after the events: the other streams, pickled
    after_gap: bool
    lost_events: int  # the rest are totals, as in Device
    unwanted_events: int
    overflows: int
    sheds: int
    clock_restarts: int


_NOTICE = struct.Struct("=4qdq?5q")
_HEAD = struct.Struct("=4qd")  # the fields that differ from one plain notice to the next
_MOST_FETCHED = 256 * _NOTICE.size


def make_conveyor() -> tuple[int, int, int]:
    """Descriptors: the memory, and the receiver's and the sender's end of the pipe."""
    memory = memory_file()
    try:
        os.ftruncate(memory, _PAGE + CAPACITY * _CELL)
        reading, writing = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
    except OSError:
        os.close(memory)
        raise
    with contextlib.suppress(OSError):  # by default it holds a third of a second
        fcntl.fcntl(writing, _F_SETPIPE_SZ, 2**20)
    return memory, reading, writing


class _End:
    def __init__(self, memory: int, pipe: int) -> None:
        self.pipe = pipe
        whole = memoryview(mmap.mmap(memory, 0))
        self._numbers, self._seconds = whole[:_PAGE].cast("q"), whole[:_PAGE].cast("d")
        self._cells = whole[_PAGE:]
        self._page = np.frombuffer(whole[:_PAGE], np.int64)
        self._cell_records = np.frombuffer(self._cells, EVENT_DTYPE)


class Sender(_End):
    _written = _empty_at = _dropped = _unwanted = _overflows = 0
    _after_gap = False
    _step, _wanted = 0.0, 0  # as last seen
    _totals = (0, 0, 0, 0)  # the device's, as last seen
    _plain_tail = bytes(_NOTICE.size - _HEAD.size)

    def demand(self) -> tuple[float, int]:
        """The step, and a number that `streams_in` explains."""
        self._step, self._wanted = self._seconds[_STEP], self._numbers[_WANTED]
        return self._step, self._wanted

    def send(self, chunk: Chunk, device: Device) -> None:
        others = b""
        self._after_gap |= chunk.after_gap
        self._totals = (device.lost_events, device.overflows, device.sheds, device.clock_restarts)
        if chunk.imu is not NO_IMU or chunk.triggers is not NO_TRIGGERS or chunk.frames:
            others = pickle.dumps((chunk.imu.tobytes(), chunk.triggers.tobytes(), chunk.frames))
        until = LONG_AGO if device.complete_until is None else device.complete_until
        self._send(chunk.events, others, until, device.clock_reading or (LONG_AGO, 0.0))

    def send_plain(self, events: Records, until: int, clock_time: int, arrival: float) -> bool:
        """For events that follow on from the last. Returns whether `demand` would be the same."""
        count, step = len(events), self._seconds[_STEP]
        if self._after_gap or count > _MOST_IN_A_NOTICE or step == math.inf:
            self._send(events, b"", until, (clock_time, arrival))
        elif (start := self._place(events, count)) is not None:
            notice = _HEAD.pack(start, count, until, clock_time, arrival) + self._plain_tail
            self._announce(notice, count, start + count)
        return step == self._step and self._numbers[_WANTED] == self._wanted

    def _send(self, events: Records, others: bytes, until: int, reading: Reading) -> None:
        if self._seconds[_STEP] == math.inf:  # there is no client
            events, self._unwanted = NO_EVENTS, self._unwanted + len(events)
        while len(events) > _MOST_IN_A_NOTICE:
            part, events = events[:_MOST_IN_A_NOTICE], events[_MOST_IN_A_NOTICE:]
            self._put(part, others, LONG_AGO, reading)
            others = b""
        self._put(events, others, until, reading)

    def _put(self, events: Records, others: bytes, until: int, reading: Reading) -> None:
        count = len(events)
        cells = count - (-len(others) // _CELL)
        if (start := self._place(events, cells)) is None:
            return
        if others:
            middle = (start % CAPACITY + count) * _CELL
            self._cells[middle : middle + len(others)] = others
        lost, overflows, sheds, restarts = self._totals
        totals = lost + self._dropped, self._unwanted, overflows + self._overflows, sheds, restarts
        self._plain_tail = _plain_tail(totals)
        notice = _NOTICE.pack(start, count, until, *reading, len(others), self._after_gap, *totals)
        self._announce(notice, count, start + cells)

    def _place(self, events: Records, cells: int) -> int | None:
        """Copies them to where so many cells are free, or drops them."""
        start, copied = self._written, self._numbers[_COPIED]
        # An empty ring starts over, and so stays in the cache.
        if copied == start:
            start = self._empty_at = start + -start % CAPACITY
        elif start % CAPACITY + cells > CAPACITY:
            start += -start % CAPACITY
        end = start + cells
        if end - self._empty_at > CAPACITY and end - copied > CAPACITY:
            self._drop(len(events))
            return None
        copy_events(events, self._cell_records, start % CAPACITY)
        return start

    def _announce(self, notice: bytes, count: int, end: int) -> None:
        try:
            os.write(self.pipe, notice)
        except BlockingIOError:
            self._drop(count)
        else:
            self._written, self._after_gap = end, False

    def _drop(self, count: int) -> None:
        self._dropped += count
        self._overflows += not self._after_gap
        self._after_gap = True


class Receiver(_End):
    def __init__(self, memory: int, pipe: int) -> None:
        super().__init__(memory, pipe)
        self.notices: deque[Notice] = deque()
        self._plain_tail = b""
        self._unserved = b""  # a notice that a cruise has read

    def ask_for(self, step: float, streams: frozenset[str]) -> None:
        self._seconds[_STEP] = step
        self._numbers[_WANTED] = sum(1 << OTHER_STREAMS.index(name) for name in streams)

    def fetch(self) -> bool:
        """Adds to `notices`, and returns whether more may wait. Raises EOFError at the end."""
        if (data := self._read()) is None:
            return False
        if not data:
            raise EOFError
        self.notices.extend(map(Notice._make, _NOTICE.iter_unpack(data)))
        return len(data) >= _MOST_FETCHED

    def take_plain(self) -> Plain | None:
        """The usual case, in few steps: just one notice waits, and it has only events."""
        if self.notices or (data := self._read()) is None:
            return None
        if data and data[_HEAD.size :] == self._plain_tail:
            start, count, until, clock_time, arrival = _HEAD.unpack_from(data)
            if 0 < count < _MOST_IN_A_NOTICE and until != LONG_AGO:
                first = start % CAPACITY * _CELL
                copy = bytearray(self._cells[first : first + count * _CELL])
                store_copied(self._page, start + count)
                return np.frombuffer(copy, EVENT_DTYPE), until, clock_time, arrival
        self.notices.extend(map(Notice._make, _NOTICE.iter_unpack(data)))
        return None

    def cruise(self, crew: Crew, course: Course) -> Passage | None:
        if self.notices or self._unserved or not self._plain_tail:
            return None
        self._unserved, passage = cruise_conveyor(
            crew, self.pipe, self._page, self._cell_records, self._plain_tail, course
        )
        return passage and Passage(*passage)

    def take(self, notice: Notice, *, with_events: bool = True) -> Chunk:
        start, count, _, _, _, other_bytes, after_gap, *totals = notice
        self._plain_tail = _plain_tail(totals)
        first = start % CAPACITY * _CELL
        middle = first + count * _CELL
        chunk = Chunk(NO_EVENTS, NO_IMU, NO_TRIGGERS, after_gap=after_gap)
        if count and with_events:
            chunk.events = np.frombuffer(bytearray(self._cells[first:middle]), EVENT_DTYPE)
        if other_bytes:
            imu, triggers, chunk.frames = pickle.loads(self._cells[middle : middle + other_bytes])
            chunk.imu = _records(imu, IMU_DTYPE, NO_IMU)
            chunk.triggers = _records(triggers, TRIGGER_DTYPE, NO_TRIGGERS)
        store_copied(self._page, start + count - (-other_bytes // _CELL))
        return chunk

    def _read(self) -> bytes | None:
        """None if nothing waits, and no bytes at the end."""
        data, self._unserved = self._unserved, b""
        try:
            return data + os.read(self.pipe, _MOST_FETCHED)
        except BlockingIOError:
            return data or None


def streams_in(wanted: int) -> frozenset[str]:
    return frozenset(name for bit, name in enumerate(OTHER_STREAMS) if wanted >> bit & 1)


def _plain_tail(totals: Sequence[int]) -> bytes:
    """The rest of a notice that has nothing but events to tell of."""
    return _NOTICE.pack(0, 0, 0, 0, 0, 0, False, *totals)[_HEAD.size :]


def _records(data: bytes, dtype: np.dtype[Any], nothing: Records) -> Records:
    return np.frombuffer(data, dtype) if data else nothing
