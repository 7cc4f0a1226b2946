"""An iniVation camera through dv-processing, set to hand its data over every tick."""

import contextlib
import logging
import time
from collections.abc import Iterator
from datetime import timedelta
from itertools import chain
from typing import Any

import dv_processing as dv

from asapd.base.arrays import join_events
from asapd.base.chunk import NO_IMU, NO_TRIGGERS, Chunk
from asapd.base.clock_resets import LONG_AGO
from asapd.base.text import printable
from asapd.sources.cameras.controls import relief_among
from asapd.sources.cameras.davis_frames import DavisFrames
from asapd.sources.cameras.driver import Driver
from asapd.sources.cameras.dv_backlog import newest_of
from asapd.sources.cameras.dv_records import CONVERTERS, DV_ERRORS, cause_of
from asapd.sources.cameras.inivation_controls import controls_of, in_one_line, threshold_scales
from asapd.sources.cameras.usb import UsbCamera
from asapd.sources.live.device import Control, DeviceError

log = logging.getLogger(__name__)

_MOST_EVENTS = 2**19  # in one read, unless reads are seldom
_FASTEST_CONVERSION = 1e8  # events a second
_LEAST_USB_DELAY = 125e-6
_USUAL_USB_DELAY = 1e-3
_READOUT_RATES = (2000, 5000, 10000, 15000)
_STILL = 0.002  # after this long without events, the IMU tells the time
_SEAM = 50  # microseconds between two packets; a reset of the clock takes longer
_HEALTH_INTERVAL = 0.05
_SWITCHES = (
    "setEventsRunning",
    "setImuRunningAccelerometer",
    "setImuRunningGyroscope",
    "setImuRunningTemperature",
    "setDetectorRisingEdges",
    "setDetectorFallingEdges",
    "setDetectorRunning",
)


def open_inivation(found: UsbCamera, tick: float) -> Driver:
    with _opening(found):
        return InivationDriver(_open(found), found, tick)


def open_inivation_pair(found: list[UsbCamera], tick: float) -> list[Driver]:
    """Two that no cable joins are served all the same, and say why."""
    cameras, drivers = [], list[Driver]()
    for each in found:
        with _opening(each):
            cameras.append(_open(each))
    with _opening(found[0]):
        outcome = _synchronise(*cameras)
    for each, camera in zip(found, cameras, strict=True):
        with _opening(each):
            drivers.append(InivationDriver(camera, each, tick, outcome))
    # The drivers notice any reset from here on, but the one of an opening may have come late.
    if outcome[0] and not all(camera.isSynchronized() for camera in cameras):
        raise DeviceError(f"{found[0]} and {found[1]} fell out of step; opening them again")
    return drivers


def _open(found: UsbCamera) -> Any:
    for descriptor in dv.io.camera.discover():
        if (descriptor.busNumber, descriptor.devAddress) == (found.bus, found.address):
            return dv.io.camera.open(descriptor)
    raise RuntimeError("dv-processing does not list it: its firmware may need an update")


@contextlib.contextmanager
def _opening(found: UsbCamera) -> Iterator[None]:
    try:
        yield
    except DV_ERRORS as error:
        raise DeviceError(f"{found} cannot be opened ({cause_of(error)}); still trying") from None


def _synchronise(first: Any, second: Any) -> tuple[bool, str]:
    for camera in (first, second):
        if not hasattr(camera, "synchronizeWith"):
            return False, f"{printable(camera.getCameraName())} has no sync connector"
    if first.isMaster() and second.isMaster():
        return False, "neither gets the other's clock; check the sync cable, and restart"
    try:
        dv.io.camera.synchronizeAnyTwo(first, second)
    except DV_ERRORS as error:
        cause = f"the pair cannot be synchronised ({cause_of(error)})"
        raise DeviceError(f"{cause}: check the sync cable; still trying") from None
    leader = first if first.isMaster() else second
    return True, f"{printable(leader.getCameraName())} gives the clock"


class InivationDriver(Driver):
    def __init__(
        self,
        camera: Any,
        found: UsbCamera,
        tick: float,
        synchronisation: tuple[bool, str] | None = None,
    ) -> None:
        if not camera.isEventStreamAvailable():
            raise ValueError("it gives no events")
        self.name = printable(camera.getCameraName())
        self.model, self.serial = self.name.rpartition("_")[0], camera.getSerialNumber()
        width, height = camera.getEventResolution()
        self.resolution = (width, height)
        others = {
            "imu": (camera.isImuStreamAvailable(), camera.getNextImuBatch),
            "frames": (camera.isFrameStreamAvailable(), camera.getNextFrame),
            "triggers": (camera.isTriggerStreamAvailable(), camera.getNextTriggerBatch),
        }
        self._others = {name: take for name, (is_there, take) in others.items() if is_there}
        self.streams = ("events", *self._others)
        switches = [(method, True) for method in _SWITCHES if hasattr(camera, method)]
        for method, value in [*_latency_settings(camera, tick), *switches]:
            try:
                getattr(camera, method)(value)
            except DV_ERRORS as error:  # it still gives events
                log.warning("%s refuses %s(%s): %s", found, method, value, cause_of(error))
        self._controls = controls_of(camera)
        self._frames = DavisFrames(camera) if hasattr(camera, "setFrameInterval") else None
        if self._frames:
            self._controls["frame_rate"] = Control(
                self._frames.rate, in_one_line(self._frames.set_rate)
            )
        self.relief = relief_among(self._controls)
        self.threshold_scales = threshold_scales(self._controls)

        self._camera, self.synchronisation = camera, synchronisation
        self._tick = self.period = self._interval = self._usb_period = tick
        # A Mini or Micro sends its IMU samples by another way, so they vouch for no event.
        self._imu_is_in_line = hasattr(camera, "setUSBEarlyPacketDelay")
        self._clock_origin = camera.getTimestampOffset()
        self._taken: frozenset[str] = frozenset()  # the streams that are being passed on
        self._last_event = self._imu_time = LONG_AGO
        self._last_news = self._last_health = self._next_read = time.monotonic()
        self._misses = 0

    def controls(self) -> dict[str, Control]:
        return dict(self._controls)

    def close(self) -> None:
        # dv-processing closes a camera when the last reference to it goes.
        self._camera = self._frames = None
        self._others.clear()
        self._controls.clear()

    def obey(self) -> None:
        with contextlib.suppress(*DV_ERRORS):  # it has gone, and `read` will say so
            if self._frames:
                self._frames.want("frames" in self.wanted)
            if self._imu_is_in_line and (period := self.period) != self._usb_period:
                delay = max(_usb_delay(self._tick), timedelta(seconds=period / 2))
                self._camera.setUSBEarlyPacketDelay(delay)
                self._usb_period = period

    def wait(self) -> None:
        # The library cannot wake us. Looking a little early each time locks on to its packets.
        share = (0.99, 0.25, 0.25)[self._misses] if self._misses < 3 else 1.0
        now = time.monotonic()
        self._next_read = max(self._next_read + share * self.period, now + self._tick / 8)
        time.sleep(self._next_read - now)

    def read(self) -> Chunk | None:
        try:
            if self._interval != self.period:
                self._interval = self.period
                self._camera.setTimeInterval(timedelta(seconds=self._interval))
            return self._read()
        except DV_ERRORS as error:
            raise self._gone(f"failed ({cause_of(error)})") from None

    def _read(self) -> Chunk | None:
        packets, after_gap = self._take_packets()
        now, chunk, newest = time.monotonic(), None, LONG_AGO
        self._misses = 0 if packets else self._misses + 1
        if packets:
            chunk = self._event_chunk(packets, after_gap)
            newest = self._last_event
        # A sample of an earlier read: by now, the events before it have been queued and taken.
        if self._imu_is_in_line and self._imu_time > (self.complete_until or LONG_AGO):
            self.complete_until, chunk = self._imu_time, chunk or Chunk()
        if self.wanted or self._taken or (not packets and now - self._last_news > _STILL):
            imu_time = self._imu_time
            chunk = self._add_other_streams(chunk)
            if self._imu_time != imu_time:
                newest, now = max(newest, self._imu_time), time.monotonic()
        if newest != LONG_AGO:
            self.clock_reading, self._last_news = (newest, now), now
        elif now - max(self._last_news, self._last_health) > _HEALTH_INTERVAL:
            self._last_health = now
            if not self._camera.isRunning():  # isRunningAny would ask the camera
                raise self._gone("was unplugged, or its connection failed")
            if "imu" not in self._others:  # nothing tells its silence from a still scene
                chunk = chunk or Chunk()
        return chunk

    def _event_chunk(self, packets: list[Any], after_gap: bool) -> Chunk:
        is_alone = len(packets) == 1
        events = packets[0].numpy() if is_alone else join_events([each.numpy() for each in packets])
        if len(events):
            is_seamless = is_alone and 0 <= packets[0].getLowestTime() - self._last_event < _SEAM
            if not is_seamless and self._follow_clock_reset():
                return Chunk()  # by which clock these were stamped cannot be told
            last = packets[0].getHighestTime() if is_alone else events.item(-1)[0]
            self._last_event = last
            if self._imu_is_in_line and last > (self.complete_until or LONG_AGO):
                self.complete_until = last
        return Chunk(events, NO_IMU, NO_TRIGGERS, (), 0.0, after_gap)

    def _take_packets(self) -> tuple[list[Any], bool]:
        """Also says whether a hole precedes them."""
        take = self._camera.getNextEventBatch
        if (first := take()) is None:
            return [], False
        if (second := take()) is None:
            return [first], False
        last_event = first.getLowestTime() if self._last_event == LONG_AGO else self._last_event
        most = max(_MOST_EVENTS, _FASTEST_CONVERSION * self._interval)
        waiting = chain((first, second), iter(take, None))
        packets, left_out, has_overflowed = newest_of(waiting, most, last_event, self._tick * 1e6)
        self.lost_events += left_out
        self.overflows += has_overflowed
        self.sheds += left_out > 0 and not has_overflowed
        return packets, left_out > 0 or has_overflowed

    def _follow_clock_reset(self) -> bool:
        """After one, the library empties its queues and starts again from the wall clock."""
        if (origin := self._camera.getTimestampOffset()) == self._clock_origin:
            return False
        if self.synchronisation:  # each camera has picked an origin of its own
            raise DeviceError(f"{self.name} has reset its clock, so the pair is opened again")
        self._clock_origin, self.clock_restarts = origin, self.clock_restarts + 1
        self._last_event = self._imu_time = LONG_AGO
        self.complete_until = self.clock_reading = None
        return True

    def _add_other_streams(self, chunk: Chunk | None) -> Chunk | None:
        wanted = self.wanted
        for stream, take in self._others.items():
            if stream in wanted or (stream == "imu" and chunk is None):
                if (first := take()) is None:
                    continue
                packets = [first]
                while (packet := take()) is not None:
                    packets.append(packet)
                if stream == "imu" and (count := len(last := packets[-1])):
                    if chunk is None and self._follow_clock_reset():
                        continue
                    self._imu_time = last[count - 1].timestamp
                    chunk = chunk or (None if self._imu_is_in_line else Chunk())
                # What piled up before it was wanted is nobody's.
                if stream in wanted and stream in self._taken:
                    chunk = chunk or Chunk()
                    setattr(chunk, stream, CONVERTERS[stream](packets))
        if chunk and chunk.frames and self._frames:
            self._frames.saw(chunk.frames)
        self._taken = wanted
        return chunk

    def _gone(self, what_happened: str) -> DeviceError:
        return DeviceError(f"{self.name} {what_happened}; waiting for it to come back")


def _usb_delay(tick: float) -> timedelta:
    return timedelta(seconds=min(max(tick, _LEAST_USB_DELAY), _USUAL_USB_DELAY))


def _latency_settings(camera: Any, tick: float) -> Iterator[tuple[str, Any]]:
    """Events wait in the library, in the camera's USB buffer, and on a DVXplorer in the sensor."""
    yield "setTimeInterval", timedelta(seconds=tick)
    usb_delay = _usb_delay(tick)
    if hasattr(camera, "setUSBEarlyPacketDelay"):
        yield "setUSBEarlyPacketDelay", usb_delay
    if hasattr(camera, "setMIPITimeoutValue"):
        yield "setMIPITimeoutValue", min(usb_delay, camera.getMIPITimeoutValue())
        yield "setMIPITimeoutEnable", True
    if hasattr(camera, "setReadoutFPS"):
        enough = (rate for rate in _READOUT_RATES if rate * tick >= 1)
        rate = next(enough, _READOUT_RATES[-1])
        if int(camera.getReadoutFPS().name.rpartition("_")[2]) < min(rate, 1 / tick):
            yield "setReadoutFPS", getattr(dv.io.camera.DVXplorer.ReadoutFPS, f"VARIABLE_{rate}")
