"""Carries a live device's chunks to the turn. asap/conveyor.h has the format.

Every live device sends into one. A USB camera does so from its own process, and the others from the
serving thread.
"""

import contextlib
import fcntl
import mmap
import os
from abc import abstractmethod

import numpy as np

from asap_client import EVENT_DTYPE
from asap_client._protocol import OTHER_STREAMS, Records
from asapd import _core
from asapd.base.chunk import NO_IMU, NO_TRIGGERS, Chunk
from asapd.base.clock_resets import LONG_AGO
from asapd.base.records import pack_frames
from asapd.sources.live.device import Device

Reading = tuple[int, float]  # as `Device.clock_reading`

CAPACITY = 2**21  # cells
NO_READING = (LONG_AGO, 0.0)
AFTER_GAP, CLOCK_RESTARTED, OVERFLOWED, SHED, BACKLOG = 1, 2, 4, 8, 16
_PAGE = 4096
_STEP, _WANTED = 1, 2  # 8-byte fields of the first page
_F_SETPIPE_SZ = 1031


def make_conveyor() -> tuple[int, int, int]:
    """Descriptors: the memory, and the receiver's and the sender's end of the pipe."""
    memory = _core.memory_file(_PAGE + CAPACITY * EVENT_DTYPE.itemsize)
    try:
        reading, writing = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
    except OSError:
        os.close(memory)
        raise
    with contextlib.suppress(OSError):  # by default it holds half a second
        fcntl.fcntl(writing, _F_SETPIPE_SZ, 2**20)
    return memory, reading, writing


class Memory:
    """A conveyor's. In its first page, the receiver says what its clients want."""

    def __init__(self, descriptor: int) -> None:
        whole = memoryview(mmap.mmap(descriptor, 0))
        self.cells: Records = np.frombuffer(whole, EVENT_DTYPE)
        self.demand = whole[8 * _STEP : 8 * _WANTED + 8]  # its bytes change when the demand does
        self._numbers, self._seconds = whole[:_PAGE].cast("q"), whole[:_PAGE].cast("d")

    def ask_for(self, step: float, streams: frozenset[str]) -> None:
        self._seconds[_STEP] = step
        self._numbers[_WANTED] = sum(1 << OTHER_STREAMS.index(name) for name in streams)

    def asked_for(self) -> tuple[float, frozenset[str]]:
        wanted = self._numbers[_WANTED]
        names = frozenset(name for bit, name in enumerate(OTHER_STREAMS) if wanted >> bit & 1)
        return self._seconds[_STEP], names


class DeviceProcess(Device):
    """A device that is read by another process, which sends into its conveyor."""

    memory: Memory
    pipe: int

    def read(self) -> None:
        return None

    @abstractmethod
    def check(self, *, has_ended: bool) -> None:
        """Raises DeviceError if it cannot go on, as when all that it sent has been taken."""


class Sender(_core.Sender):
    def __init__(self, memory: Memory, pipe: int, device: Device) -> None:
        super().__init__(memory.cells, pipe)
        self._device = device
        self._counters = (0, 0, 0, 0, 0)

    def note_losses(self) -> bool:
        """Reads the device's counters, for the next notice. Returns whether any has changed."""
        device = self._device
        now = device.lost_events, device.overflows, device.gaps, device.sheds, device.clock_restarts
        if now == self._counters:
            return False
        lost, overflows, gaps, sheds, restarts = (
            int(new - old) for new, old in zip(now, self._counters, strict=True)
        )
        if not 0 <= lost < 2**48:
            raise ValueError("its count of lost events may only rise")
        self._counters = now
        self.lost += lost
        # Of an overflow that is not counted, a gap is all that can be said.
        self.flags |= AFTER_GAP * bool(gaps or restarts or (overflows and not lost))
        self.flags |= OVERFLOWED * bool(overflows) | SHED * bool(sheds)
        self.flags |= CLOCK_RESTARTED * bool(restarts)
        return True

    def put(self, chunk: Chunk, until: int | None, reading: Reading | None) -> int:
        """Returns how many cells it takes."""
        self.note_losses()
        if chunk.after_gap:
            self.flags |= AFTER_GAP
        events, until = chunk.events, LONG_AGO if until is None else until
        if chunk.imu is NO_IMU and chunk.triggers is NO_TRIGGERS and not chunk.frames:
            return self.send(events, until, reading or NO_READING)
        others = chunk.imu, pack_frames(chunk.frames) if chunk.frames else None, chunk.triggers
        return self.send(events, until, reading or NO_READING, *others)
