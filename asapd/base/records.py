"""Builds the record types from the columns that decoders give."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import numpy.typing as npt

from asap_client import EVENT_DTYPE, IMU_DTYPE, TRIGGER_DTYPE, Frame
from asap_client._protocol import FRAME_HEADER, FRAME_POSITION, Records

Array = npt.NDArray[Any]

STANDARD_GRAVITY = 9.80665
RISING_EDGE, FALLING_EDGE, PULSE = 1, 2, 3


def make_events(t: Array, x: Array, y: Array, on: Array) -> Records:
    events = np.zeros(len(t), EVENT_DTYPE)
    events["t"] = t
    events["x"] = _coordinates(x)
    events["y"] = _coordinates(y)
    events["p"] = on > 0
    return events


def _coordinates(values: Array) -> Array:
    """A value too large for int16 must stay outside the sensor, not wrap into it."""
    if values.dtype.itemsize <= 2 and values.dtype.kind != "f":
        return values
    return np.clip(
        np.floor(values) if values.dtype.kind == "f" else values, -1, np.iinfo(np.int16).max
    )


def make_triggers(t: npt.ArrayLike, kind: npt.ArrayLike, channel: npt.ArrayLike = 0) -> Records:
    triggers = np.zeros(np.size(t), TRIGGER_DTYPE)
    triggers["t"], triggers["kind"], triggers["channel"] = t, kind, channel
    return triggers


def make_imu(t: npt.ArrayLike, in_g: Array, in_degrees: Array, celsius: Array) -> Records:
    """IMU samples from iniVation's units, g and degrees a second."""
    imu = np.zeros(np.size(t), IMU_DTYPE)
    imu["t"], imu["temperature"] = t, celsius
    imu["acceleration"] = in_g.astype(np.float64) * STANDARD_GRAVITY
    imu["angular_velocity"] = in_degrees.astype(np.float64) * (math.pi / 180)
    return imu


def pack_frames(frames: Iterable[Frame]) -> bytes:
    """As they lie in a ring: a header, the image in whole cells, and its position."""
    parts: list[bytes] = []
    for frame in frames:
        image = frame.image
        height, width, channels = (*image.shape, 0)[:3]
        header = FRAME_HEADER.pack(frame.t, frame.exposure, height, width, channels, image.itemsize)
        parts += header, image.tobytes(), bytes(-image.nbytes % EVENT_DTYPE.itemsize)
        parts.append(FRAME_POSITION.pack(*frame.position))
    return b"".join(parts)
