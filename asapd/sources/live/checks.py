"""Checks the types of what a device gives. core/intake/intake.h checks each event."""

from typing import Any

import numpy as np

from asap_client import EVENT_DTYPE, IMU_DTYPE, TRIGGER_DTYPE, Frame
from asap_client._protocol import Records
from asapd.base.chunk import LARGEST_SIDE, NO_IMU, NO_TRIGGERS, Chunk
from asapd.sources.live.device import Device, DeviceError

_FARTHEST_TIME = 2**61  # as in core/decoders/survey.h


def check_device(device: Device) -> None:
    if not isinstance(device.name, str) or not all(isinstance(s, str) for s in device.streams):
        raise TypeError("a device's name and streams must be text")
    width, height = device.resolution
    if not all(side in range(1, LARGEST_SIDE + 1) for side in (width, height)):
        size = f"{width}×{height}"
        raise DeviceError(f"{device.name} is {size}, and a side may be 1 to {LARGEST_SIDE}")


def check_chunk(chunk: Chunk) -> None:
    """Raises TypeError if it is no chunk of the right records."""
    if not isinstance(chunk, Chunk):
        raise TypeError(f"read() gave {type(chunk).__name__}, not a Chunk or None")
    events = chunk.events
    is_usual = type(events) is np.ndarray and events.dtype is EVENT_DTYPE
    if not (is_usual and events.strides == (EVENT_DTYPE.itemsize,)):
        chunk.events = _records(events, EVENT_DTYPE, "events")
    if chunk.imu is not NO_IMU or chunk.triggers is not NO_TRIGGERS or chunk.frames != ():
        _check_other_streams(chunk)


def check_timestamp(value: int) -> int:
    if not -_FARTHEST_TIME < value < _FARTHEST_TIME:
        raise ValueError(f"{value} is no timestamp in microseconds")
    return int(value)


def check_reading(timestamp: int, host_time: float) -> tuple[int, float]:
    if not -1e9 < host_time < 1e9:
        raise ValueError(f"{host_time} is no time of time.monotonic()")
    return check_timestamp(timestamp), float(host_time)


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
