"""Nothing that a device gives is trusted: a filter indexes its tables by an event's coordinates."""

import logging
from typing import Any

import numpy as np

from asap_client import EVENT_DTYPE, IMU_DTYPE, TRIGGER_DTYPE, Frame
from asap_client._protocol import Records
from asapd._core import inspect_events
from asapd.base.arrays import select_events
from asapd.base.chunk import LARGEST_SIDE, NO_IMU, NO_TRIGGERS, Chunk
from asapd.base.clock_resets import LONG_AGO, STEP_BACK
from asapd.sources.live.device import Device, DeviceError

log = logging.getLogger(__name__)

_FARTHEST_TIME = 2**61  # as in core/survey.h


def check_device(device: Device) -> None:
    if not isinstance(device.name, str) or not all(isinstance(s, str) for s in device.streams):
        raise TypeError("a device's name and streams must be text")
    width, height = device.resolution
    if not all(side in range(1, LARGEST_SIDE + 1) for side in (width, height)):
        size = f"{width}×{height}"
        raise DeviceError(f"{device.name} is {size}, and a side may be 1 to {LARGEST_SIDE}")


class ChunkChecker:
    def __init__(self, name: str, resolution: tuple[int, int]) -> None:
        self.last_time = LONG_AGO  # of the last event
        self.steps_back = 0
        self.removed = 0
        self._name = name
        self._width, self._height = resolution

    def check(self, chunk: Chunk) -> None:
        """Removes impossible events. Raises TypeError if it is no chunk of the right records."""
        if not isinstance(chunk, Chunk):
            raise TypeError(f"read() gave {type(chunk).__name__}, not a Chunk or None")
        chunk.events = self.sound_events(chunk.events)
        if chunk.imu is not NO_IMU or chunk.triggers is not NO_TRIGGERS or chunk.frames != ():
            _check_other_streams(chunk)

    def sound_events(self, events: Records) -> Records:
        if type(events) is not np.ndarray or events.dtype is not EVENT_DTYPE:
            events = _records(events, EVENT_DTYPE, "events")
        try:
            found = inspect_events(events, self._width, self._height, self.last_time, STEP_BACK)
        except TypeError:  # it is strided, or not flat
            found = None
        if found is None:
            events = self._possible(_records(events, EVENT_DTYPE, "events"))
            found = inspect_events(events, self._width, self._height, self.last_time, STEP_BACK)
            assert found
        self.last_time = found[0]
        self.steps_back += found[1]
        return events

    def _possible(self, events: Records) -> Records:
        t, x, y = events["t"], events["x"], events["y"]
        keep = (x >= 0) & (x < self._width) & (y >= 0) & (y < self._height)
        keep &= (t >= -_FARTHEST_TIME) & (t < _FARTHEST_TIME)
        if not self.removed and not keep.all():
            log.warning(
                "%s gave an impossible event for its %d×%d pixels (t=%d, x=%d, y=%d): "
                "all such are left out, and counted as dropped",
                *(self._name, self._width, self._height, *events[keep.argmin()].tolist()[:3]),
            )
        kept = select_events(events, keep)
        kept["p"] = kept["p"] > 0
        self.removed += len(events) - len(kept)
        return kept


def _records(value: Any, dtype: np.dtype[Any], what: str) -> Records:
    if not isinstance(value, np.ndarray):
        raise TypeError(f"its {what} are {type(value).__name__}, not a numpy array")
    if value.dtype != dtype:
        raise TypeError(f"its {what} have the dtype {value.dtype}, not asap_client's")
    if value.ndim != 1:
        raise TypeError(f"its {what} have the shape {value.shape}, not one dimension")
    return np.require(value, requirements=["C", "A", "E"])


def _check_other_streams(chunk: Chunk) -> None:
    chunk.imu = _records(chunk.imu, IMU_DTYPE, "IMU samples")
    chunk.triggers = _records(chunk.triggers, TRIGGER_DTYPE, "triggers")
    chunk.frames = tuple(chunk.frames)
    times = [*chunk.imu["t"].tolist(), *chunk.triggers["t"].tolist()]
    for frame in chunk.frames:
        if not _is_frame(frame):
            raise TypeError("a frame must be a Frame, with an image of uint8 or uint16")
        times.append(frame.t)
    if times and max(map(abs, times)) >= _FARTHEST_TIME:
        raise TypeError("a timestamp is too large to be microseconds")


def _is_frame(frame: object) -> bool:
    return (
        isinstance(frame, Frame)
        and isinstance(frame.t, int | np.integer)
        and isinstance(frame.exposure, int | float | np.number)
        and isinstance(frame.image, np.ndarray)
        and frame.image.dtype in (np.uint8, np.uint16)
        and frame.image.ndim in (2, 3)
        and all(0 < side <= LARGEST_SIDE for side in frame.image.shape)
        and len(frame.position) == 2
        and all(
            isinstance(at, int | np.integer) and abs(at) <= LARGEST_SIDE for at in frame.position
        )
    )
