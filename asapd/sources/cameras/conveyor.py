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
from typing import Any, NamedTuple

import numpy as np

from asap_client import EVENT_DTYPE, IMU_DTYPE, TRIGGER_DTYPE
from asap_client._protocol import OTHER_STREAMS, Records
from asapd._core import memory_file, store_release
from asapd.base.chunk import NO_EVENTS, NO_IMU, NO_TRIGGERS, Chunk
from asapd.base.clock_resets import LONG_AGO
from asapd.sources.live.device import Device, Plain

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


class Sender(_End):
    _written = _empty_at = _dropped = _unwanted = _overflows = 0
    _after_gap = False

    def demand(self) -> tuple[float, int]:
        """The step, and a number that `streams_in` explains."""
        return self._seconds[_STEP], self._numbers[_WANTED]

    def send(self, chunk: Chunk, device: Device) -> None:
        events, others = chunk.events, b""
        self._after_gap |= chunk.after_gap
        if self._seconds[_STEP] == math.inf:  # there is no client
            events, self._unwanted = NO_EVENTS, self._unwanted + len(events)
        if chunk.imu is not NO_IMU or chunk.triggers is not NO_TRIGGERS or chunk.frames:
            others = pickle.dumps((chunk.imu.tobytes(), chunk.triggers.tobytes(), chunk.frames))
        until = LONG_AGO if device.complete_until is None else device.complete_until
        while len(events) > _MOST_IN_A_NOTICE:
            part, events = events[:_MOST_IN_A_NOTICE], events[_MOST_IN_A_NOTICE:]
            self._put(part, others, LONG_AGO, device)
            others = b""
        self._put(events, others, until, device)

    def _put(self, events: Records, others: bytes, until: int, device: Device) -> None:
        count = len(events)
        cells = count - (-len(others) // _CELL)
        start, copied = self._written, self._numbers[_COPIED]
        # An empty ring starts over, and so stays in the cache.
        if copied == start or start % CAPACITY + cells > CAPACITY:
            start += -start % CAPACITY
            if copied == self._written:
                self._empty_at = start
        if start + cells - max(copied, self._empty_at) > CAPACITY:
            self._drop(count)
            return
        first = start % CAPACITY * _CELL
        middle = first + count * _CELL
        if count:
            self._cells[first:middle] = events.view(np.uint8).data
        if others:
            self._cells[middle : middle + len(others)] = others
        clock_time, arrival = device.clock_reading or (LONG_AGO, 0.0)
        notice = _NOTICE.pack(
            start,
            count,
            until,
            clock_time,
            arrival,
            len(others),
            self._after_gap,
            device.lost_events + self._dropped,
            self._unwanted,
            device.overflows + self._overflows,
            device.sheds,
            device.clock_restarts,
        )
        try:
            os.write(self.pipe, notice)
        except BlockingIOError:
            self._drop(count)
        else:
            self._written, self._after_gap = start + cells, False

    def _drop(self, count: int) -> None:
        self._dropped += count
        self._overflows += not self._after_gap
        self._after_gap = True


class Receiver(_End):
    def __init__(self, memory: int, pipe: int) -> None:
        super().__init__(memory, pipe)
        self.notices: deque[Notice] = deque()
        self._plain_tail = b""  # of a notice that has nothing but events to tell of

    def ask_for(self, step: float, streams: frozenset[str]) -> None:
        self._seconds[_STEP] = step
        self._numbers[_WANTED] = sum(1 << OTHER_STREAMS.index(name) for name in streams)

    def fetch(self) -> bool:
        """Adds to `notices`, and returns whether more may wait. Raises EOFError at the end."""
        try:
            data = os.read(self.pipe, _MOST_FETCHED)
        except BlockingIOError:
            return False
        if not data:
            raise EOFError
        self.notices.extend(map(Notice._make, _NOTICE.iter_unpack(data)))
        return len(data) == _MOST_FETCHED

    def take_plain(self) -> Plain | None:
        """The usual case, in few steps: just one notice waits, and it has only events."""
        if self.notices:
            return None
        try:
            data = os.read(self.pipe, _MOST_FETCHED)
        except BlockingIOError:
            return None
        if data and data[_HEAD.size :] == self._plain_tail:
            start, count, until, clock_time, arrival = _HEAD.unpack_from(data)
            if 0 < count < _MOST_IN_A_NOTICE and until != LONG_AGO:
                first = start % CAPACITY * _CELL
                copy = bytearray(self._cells[first : first + count * _CELL])
                store_release(self._numbers, start + count)
                return np.frombuffer(copy, EVENT_DTYPE), until, clock_time, arrival
        self.notices.extend(map(Notice._make, _NOTICE.iter_unpack(data)))
        return None

    def take(self, notice: Notice, *, with_events: bool = True) -> Chunk:
        start, count, _, _, _, other_bytes, after_gap, *totals = notice
        self._plain_tail = _NOTICE.pack(0, 0, 0, 0, 0, 0, False, *totals)[_HEAD.size :]
        first = start % CAPACITY * _CELL
        middle = first + count * _CELL
        chunk = Chunk(NO_EVENTS, NO_IMU, NO_TRIGGERS, after_gap=after_gap)
        if count and with_events:
            chunk.events = np.frombuffer(bytearray(self._cells[first:middle]), EVENT_DTYPE)
        if other_bytes:
            imu, triggers, chunk.frames = pickle.loads(self._cells[middle : middle + other_bytes])
            chunk.imu = _records(imu, IMU_DTYPE, NO_IMU)
            chunk.triggers = _records(triggers, TRIGGER_DTYPE, NO_TRIGGERS)
        store_release(self._numbers, start + count - (-other_bytes // _CELL))
        return chunk


def streams_in(wanted: int) -> frozenset[str]:
    return frozenset(name for bit, name in enumerate(OTHER_STREAMS) if wanted >> bit & 1)


def _records(data: bytes, dtype: np.dtype[Any], nothing: Records) -> Records:
    return np.frombuffer(data, dtype) if data else nothing
