"""iniVation cameras and dv-processing's network streams, which are read alike."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from asap_client import EVENT_DTYPE, Frame
from asap_client._protocol import Records
from asapd.base.chunk import Chunk
from asapd.base.records import make_imu, make_triggers
from asapd.base.text import printable
from asapd.sources.cameras.lossy import LossyDevice
from asapd.sources.live.device import Control, DeviceError

DV_ERRORS = (RuntimeError, ValueError, IndexError, OverflowError)  # what C++'s exceptions become

_READS_PER_DISCARD = 32  # how often the streams that nobody wants are emptied


class DvDevice(LossyDevice):
    def __init__(
        self,
        reader: Any,
        *,
        queue_length: int,
        when_gone: str,
        controls: dict[str, Control] | None = None,
    ) -> None:
        """`queue_length` is how many unread packets the reader keeps."""
        if not reader.isEventStreamAvailable():
            raise ValueError("it gives no events")
        self.name = printable(reader.getCameraName())
        width, height = reader.getEventResolution()
        self.resolution = (width, height)
        others = {
            "imu": (reader.isImuStreamAvailable(), reader.getNextImuBatch),
            "frames": (reader.isFrameStreamAvailable(), reader.getNextFrame),
            "triggers": (reader.isTriggerStreamAvailable(), reader.getNextTriggerBatch),
        }
        self._others = {name: take for name, (is_there, take) in others.items() if is_there}
        self.streams = ("events", *self._others)
        self._reader = reader
        self._controls = controls or {}
        self._queue_length = queue_length
        self._when_gone = when_gone
        self._reads = self._packets_in_a_row = 0

    def controls(self) -> dict[str, Control]:
        return self._controls

    def close(self) -> None:
        # dv-processing closes a device when the last reference to it goes.
        self._reader = None
        self._others.clear()
        self._controls.clear()

    def _read(self) -> Chunk | None:
        if self._packets_in_a_row == self._queue_length:
            # The library counts no losses. A whole queue without a pause is the only sign of one.
            self._packets_in_a_row = 0
            self._hold_after_loss(Chunk())
            return None
        try:
            store = self._reader.getNextEventBatch()
            self._packets_in_a_row = 0 if store is None else self._packets_in_a_row + 1
            chunk = None if store is None else Chunk(store.numpy().view(EVENT_DTYPE))
            if self._others:
                chunk = self._add_other_streams(chunk)
            if chunk is not None or self._reader.isRunningAny():
                return chunk
            what_happened = self._when_gone
        except DV_ERRORS as error:
            what_happened = f"failed ({cause_of(error)})"
        raise DeviceError(f"{self.name} {what_happened}; waiting for it to come back")

    def _add_other_streams(self, chunk: Chunk | None) -> Chunk | None:
        self._reads += 1
        for stream, take in self._others.items():
            if stream in self.wanted:
                if packets := list(_waiting(take)):
                    chunk = chunk or Chunk()
                    setattr(chunk, stream, _CONVERTERS[stream](packets))
            elif self._reads % _READS_PER_DISCARD == 0:
                while take() is not None:
                    pass
        return chunk


def _waiting(take: Callable[[], Any]) -> Iterator[Any]:
    while (packet := take()) is not None:
        yield packet


def _imu(packets: list[Any]) -> Records:
    samples = [sample for packet in packets for sample in packet]
    rows = [
        (
            *(sample.accelerometerX, sample.accelerometerY, sample.accelerometerZ),
            *(sample.gyroscopeX, sample.gyroscopeY, sample.gyroscopeZ),
            sample.temperature,
        )
        for sample in samples
    ]
    values = np.array(rows).reshape(-1, 7)
    times = [sample.timestamp for sample in samples]
    return make_imu(times, values[:, :3], values[:, 3:6], values[:, 6])


def _frames(frames: list[Any]) -> tuple[Frame, ...]:
    return tuple(
        Frame(frame.timestamp, frame.exposure.total_seconds(), np.array(frame.image, order="C"))
        for frame in frames
    )


def _triggers(packets: list[Any]) -> Records:
    triggers = [trigger for packet in packets for trigger in packet]
    times = [trigger.timestamp for trigger in triggers]
    return make_triggers(times, [trigger.type.value for trigger in triggers])


_CONVERTERS: dict[str, Callable[[list[Any]], Any]] = {
    "imu": _imu,
    "frames": _frames,
    "triggers": _triggers,
}


def cause_of(error: Exception) -> str:
    """dv-processing's message, without the C++ source location and stack trace."""
    lines = [line.strip() for line in str(error).split("Stacktrace")[0].splitlines()]
    cause = next((line for line in reversed(lines) if line), repr(error))
    return printable(cause.split(" [system:")[0].split(" - Error info:")[0].split(">: ")[-1])
