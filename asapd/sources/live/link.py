"""One opened device, and the conveyor that turns what it gives into batches."""

import logging
import math
from collections.abc import Callable

import numpy as np

from asap_client import EVENT_DTYPE
from asapd._core import ClockMap, Intake
from asapd.sources.live.checks import check_timestamp
from asapd.sources.live.conveyor import DeviceProcess
from asapd.sources.live.device import Device
from asapd.sources.live.reader import DeviceReader
from asapd.sources.source import MAX_BATCH_EVENTS, Batch

log = logging.getLogger(__name__)

_LOG_INTERVAL = 10.0


class Link:
    def __init__(self, device: Device, tick: float, host_clock: Callable[[], float] | None) -> None:
        self.device, self.name = device, device.name
        self.resolution = (int(device.resolution[0]), int(device.resolution[1]))
        sender = device if isinstance(device, DeviceProcess) else DeviceReader(device, host_clock)
        self.reader = sender if isinstance(sender, DeviceReader) else None
        self.clock = ClockMap(device.longest_unseen_wait)
        self.intake = Intake(sender.memory.cells, sender.pipe, self.resolution, self.clock)
        self._memory, self._tick = sender.memory, tick
        self._heard = self._removed = self._overflows = 0
        self._overflow_logged = -math.inf

    @property
    def is_behind(self) -> bool:
        return self.intake.behind or bool(self.reader and self.reader.is_behind)

    def totals(self) -> dict[str, int]:
        intake = self.intake
        steps_back = max(intake.steps_back, self.clock.steps_back)
        counts = {"lost": intake.lost, "unwanted": intake.unwanted, "sheds": intake.sheds}
        return {**counts, "steps_back": steps_back}

    def ask_for(self, step: float, streams: frozenset[str]) -> None:
        self.device.step, self.device.wanted = step, streams
        if not self.reader:
            self._memory.ask_for(step, streams)

    def read(self, now: float, enough: int, is_backlog: bool) -> None:
        """Until the device has no more, or that many cells wait. Raises what it raises."""
        device, intake = self.device, self.intake
        if reader := self.reader:
            wanted = 0 if intake.is_pipe_full else enough - intake.waiting
            reader.read(now, wanted, is_backlog)
            if not reader.is_behind and device.complete_until is not None:
                intake.complete_until = check_timestamp(device.complete_until)
        intake.transit_time = device.transit_time + self._tick
        intake.fetch()
        if isinstance(device, DeviceProcess):
            device.check(has_ended=intake.is_closed and not intake.behind)

    def has_news(self) -> bool:
        """Whether any chunk has come since the last call."""
        before, self._heard = self._heard, self.intake.heard
        return self._heard != before

    def take(self, now: float, most: int) -> Batch | None:
        """What waits, up to `most` events or to a gap. None while the device's time is unknown."""
        intake = self.intake
        room = np.empty(min(intake.waiting + 1, most), EVENT_DTYPE)
        taken = intake.take(room, -math.inf if self.reader and self.reader.is_behind else now)
        if intake.removed != self._removed or intake.overflows != self._overflows:
            self._tell_of_losses(now)
        return taken and Batch(room[: taken[0]], *taken[1:])

    def take_the_rest(self) -> list[Batch]:
        """What was read before the device failed. It is not asked anything more."""
        batches = []
        self.intake.fetch()
        while batch := self.take(-math.inf, MAX_BATCH_EVENTS):
            batches.append(batch)
            if not self.intake.waiting:
                break
        return batches

    def close(self) -> None:
        if self.reader:
            self.reader.close()

    def _tell_of_losses(self, now: float) -> None:
        intake = self.intake
        if intake.removed and not self._removed:
            log.warning(
                "%s gave an impossible event for its %d×%d pixels (t=%d, x=%d, y=%d): "
                "all such are left out, and counted as dropped",
                *(self.name, *self.resolution, *intake.first_removed),
            )
        if intake.overflows != self._overflows and now - self._overflow_logged >= _LOG_INTERVAL:
            self._overflow_logged = now
            log.warning("%s: its driver dropped data that was not read in time", self.name)
        self._removed, self._overflows = intake.removed, intake.overflows
