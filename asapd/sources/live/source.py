"""A camera or a network stream, which may come and go while clients stay connected."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np

from asap_client._protocol import Records
from asapd.base.arrays import join_events
from asapd.base.chunk import LARGEST_SIDE, NO_EVENTS, Chunk
from asapd.base.clock_map import ClockMap
from asapd.base.clock_resets import LONG_AGO, STEP_BACK, resets_in
from asapd.base.errors import UserError
from asapd.sources.live.device import Device, DeviceError
from asapd.sources.live.device_settings import DeviceSettings
from asapd.sources.source import MAX_BATCH_EVENTS, Batch, Source

log = logging.getLogger(__name__)

_SEARCH_INTERVAL = 0.5
_OPENING_POLL = 0.01
_MOST_SLACK = 0.02
_PACKETS_OF_SLACK = 64  # a camera's driver holds only 256


class LiveSource(Source):
    def __init__(
        self,
        description: str,
        open_device: Callable[[], Device],
        tick: float,
        settings: dict[str, Any],
        host_clock: Callable[[], float] | None = None,
    ) -> None:
        """Without `host_clock`, reading the device takes no time."""
        self._host_clock = host_clock
        self.description = description
        self.trouble = "looking for it"
        self._open_device = open_device
        self._tick = tick
        self._settings = DeviceSettings(settings)
        self._wanted: frozenset[str] = frozenset()
        self._device: Device | None = None
        self._opening: Future[Device] | None = None
        self._next_search = 0.0
        self._clock = ClockMap()
        self._has_streamed = self._after_gap = False
        self._leftover = NO_EVENTS
        self._parting: Batch | None = None
        self._until = self._last_event = self._lost = self._overflows = self._gaps = 0
        self._last_arrival = 0.0

    def poll(self, now: float) -> Batch | None:
        self.behind = False
        if (device := self._device) is None:
            self._search(now)
            parting, self._parting = self._parting, None
            return parting
        chunks: list[Chunk] = []
        room = MAX_BATCH_EVENTS - len(self._leftover)
        try:
            while room > 0 and (chunk := device.read()) is not None:
                chunks.append(chunk)
                room -= len(chunk.events)
        except DeviceError as error:
            self._lose_device(error, now)
        if chunks and self._host_clock:  # some may have arrived since this turn began
            now = self._host_clock()
        self._notice_gaps(device)
        batch = self._make_batch(device, chunks, now)
        self.due = self._next_poll(now)
        if batch is not None:
            batch.lost, self._lost = device.lost_events - self._lost, device.lost_events
        if self._device is None:
            self._clock, self._leftover = ClockMap(), NO_EVENTS
            self._after_gap = self._has_streamed
            if batch is not None:  # or unfinished packages would wait for the device to return
                self._parting = Batch(NO_EVENTS, batch.until, batch.host_time, after_gap=True)
        return batch

    def slack(self) -> float:
        return min(_MOST_SLACK, _PACKETS_OF_SLACK * self._tick)

    def want(self, streams: frozenset[str]) -> None:
        self._wanted = streams
        if self._device:
            self._device.wanted = streams

    @property
    def setting_names(self) -> list[str]:
        return self._settings.names

    def read_settings(self) -> dict[str, Any]:
        return self._settings.read()

    def change_settings(self, changes: dict[str, Any]) -> None:
        self._settings.change(changes)

    def close(self) -> None:
        if device := self._device:
            self._device = None
            self._settings.detach()
            device.close()

    def _next_poll(self, now: float) -> float:
        if self.behind:
            return now
        # The driver cannot wake us. Looking early, then often, locks on to its packets.
        quiet = now - self._last_arrival
        return now + self._tick * (0.8 if quiet == 0 else 0.25 if quiet < 2 * self._tick else 1)

    def _notice_gaps(self, device: Device) -> None:
        if device.overflows != self._overflows:
            log.warning("%s: its driver dropped data that was not read in time", device.name)
            self._overflows = device.overflows
            self._after_gap |= device.lost_events == self._lost  # all that can be said of it
        self._after_gap |= device.gaps != self._gaps
        self._gaps = device.gaps

    def _make_batch(self, device: Device, chunks: list[Chunk], now: float) -> Batch | None:
        events = join_events(
            [part for part in (self._leftover, *(chunk.events for chunk in chunks)) if len(part)]
        )
        imu = _joined([chunk.imu for chunk in chunks])
        steps_back = self._clock.steps_back
        if len(events):
            self._last_arrival = now
            if device.clock_reading:
                self._clock.observe(*device.clock_reading)
            else:
                self._observe(int(events["t"][-1]), now, imu)
        elif imu is not None and now - self._last_arrival > device.transit_time:
            self._clock.observe(int(imu["t"][-1]), now)
        if not self._clock.is_set:
            return None

        events, self._leftover = events[:MAX_BATCH_EVENTS], events[MAX_BATCH_EVENTS:]
        self.behind = len(events) == MAX_BATCH_EVENTS
        if len(events):
            times = events["t"]
            strays = len(resets_in(times, self._last_event))
            self.out_of_order += max(strays, self._clock.steps_back - steps_back)
            self._until = self._last_event = int(times[-1])
        else:
            arrived_by = now - device.transit_time - self._tick
            self._until = max(self._until, self._clock.timestamp(arrived_by))
        batch = Batch(events, self._until, self._clock.host_time(self._until), imu=imu)
        batch.triggers = _joined([chunk.triggers for chunk in chunks])
        batch.frames = tuple(frame for chunk in chunks for frame in chunk.frames)
        batch.after_gap, self._after_gap = self._after_gap, False
        self._has_streamed = True
        return batch

    def _observe(self, last_event: int, now: float, imu: Records | None) -> None:
        newest = last_event if imu is None else max(last_event, int(imu["t"][-1]))
        self._clock.observe(newest if newest - last_event < STEP_BACK else last_event, now)

    def _search(self, now: float) -> None:
        if self._opening is None and now >= self._next_search:
            self._opening = Future()
            threading.Thread(target=self._open, args=[self._opening], daemon=True).start()
        self.due = now + _OPENING_POLL if self._opening else self._next_search
        if self._opening is None or not self._opening.done():
            return
        opening, self._opening = self._opening, None
        try:
            self._device = device = opening.result()
        except DeviceError as error:
            self._report(error, now)
            return
        self.resolution, self.streams, self.trouble = device.resolution, device.streams, None
        device.wanted = self._wanted
        self._settings.attach(device)
        self._lost = self._overflows = self._gaps = 0
        self._until = self._last_event = LONG_AGO
        self.due = now
        log.info("streaming from %s, %d×%d", device.name, *device.resolution)

    def _open(self, opening: "Future[Device]") -> None:
        try:
            device = self._open_device()
            if not all(0 < side <= LARGEST_SIDE for side in device.resolution):
                device.close()
                size = "{}×{}".format(*device.resolution)
                raise DeviceError(f"{device.name} is {size}, and a side may be 1 to {LARGEST_SIDE}")
            opening.set_result(device)
        except (DeviceError, UserError) as error:
            opening.set_exception(error)
        except ImportError as error:
            advice = "install the system package that has it"
            opening.set_exception(DeviceError(f"the driver cannot be loaded ({error}): {advice}"))
        except BaseException as error:  # a driver's surprise must not end the daemon
            opening.set_exception(DeviceError(f"{self.description} cannot be opened: {error!r}"))

    def _lose_device(self, error: DeviceError, now: float) -> None:
        self.close()
        self._report(error, now)

    def _report(self, error: DeviceError, now: float) -> None:
        self._next_search = now + _SEARCH_INTERVAL
        if str(error) != self.trouble:
            self.trouble = str(error)
            log.warning("%s", error)


def _joined(parts: list[Records]) -> Records | None:
    parts = [part for part in parts if len(part)]
    return np.concatenate(parts) if parts else None
