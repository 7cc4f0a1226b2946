"""Reads a device on the serving thread, and sends what it gives into a conveyor."""

import os
from collections.abc import Callable

from asapd.base.chunk import Chunk
from asapd.base.clock_resets import STEP_BACK
from asapd.sources.live.checks import check_chunk, check_reading
from asapd.sources.live.conveyor import BACKLOG, Memory, Reading, Sender, make_conveyor
from asapd.sources.live.device import Device
from asapd.sources.source import MAX_BATCH_EVENTS

_MOST_READS, _LONGEST_READING = 512, 0.004  # in a turn, for a device that never says None


class DeviceReader:
    def __init__(self, device: Device, host_clock: Callable[[], float] | None) -> None:
        descriptor, self.pipe, self._far_end = make_conveyor()
        try:
            self.memory = Memory(descriptor)
        finally:
            os.close(descriptor)
        self.is_behind = False  # the device has more than the last `read` took
        self._sender = Sender(self.memory, self._far_end, device)
        self._device, self._host_clock = device, host_clock
        self._rest: Chunk | None = None  # of a very large one
        self._last_event_arrival = 0.0

    def read(self, now: float, wanted: int, is_backlog: bool) -> None:
        """Until the device has no more, or has given that many cells. Raises what it raises."""
        device, sender, self.is_behind = self._device, self._sender, True
        deadline = clock() + _LONGEST_READING if (clock := self._host_clock) else now
        for _ in range(_MOST_READS):
            if wanted <= 0:
                return
            if (chunk := self._rest or device.read()) is None:
                self.is_behind = False
                if sender.note_losses():  # the events that follow may be long in coming
                    sender.put(Chunk(), None, None)
                return
            check_chunk(chunk)
            reading, self._rest = self._reading(chunk, now), None
            if len(events := chunk.events) > MAX_BATCH_EVENTS:
                self._rest = Chunk(events[MAX_BATCH_EVENTS:])
                others = chunk.imu, chunk.triggers, chunk.frames
                chunk = Chunk(events[:MAX_BATCH_EVENTS], *others, after_gap=chunk.after_gap)
            sender.flags |= BACKLOG * is_backlog
            wanted -= sender.put(chunk, None, reading)
            if clock and clock() > deadline:
                return

    def close(self) -> None:
        os.close(self.pipe)
        os.close(self._far_end)

    def _reading(self, chunk: Chunk, now: float) -> Reading | None:
        """A device that does not read its clock is dated by the arrival of its data."""
        device = self._device
        if reading := device.clock_reading:
            return check_reading(*reading)
        if self._host_clock:  # it may have arrived since this turn began
            now = self._host_clock()
        imu = chunk.imu["t"].item(-1) if len(chunk.imu) else None
        if len(chunk.events):
            self._last_event_arrival, newest = now, chunk.events["t"].item(-1)
            return imu if imu is not None and 0 < imu - newest < STEP_BACK else newest, now
        other_time = device.complete_until if imu is None else imu
        if other_time is not None and now - self._last_event_arrival > device.transit_time:
            return check_reading(other_time, now)
        return None
