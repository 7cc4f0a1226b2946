"""dv-processing's packets as our records, and its errors in one line."""

import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from asap_client import IMU_DTYPE, Frame
from asap_client._protocol import Records
from asapd.base.records import STANDARD_GRAVITY, make_triggers
from asapd.base.text import printable

DV_ERRORS = (RuntimeError, ValueError, IndexError, OverflowError)  # what C++'s exceptions become

_IMU_SAMPLE = struct.Struct("<q7d")  # IMU_DTYPE: for a sample or two, numpy's ways are far slower
_G, _DEGREE = STANDARD_GRAVITY, math.pi / 180


def _imu(packets: list[Any]) -> Records:
    rows = bytearray()
    for packet in packets:
        for index in range(len(packet)):  # an iterator would end with a slow C++ exception
            one = packet[index]
            rows += _IMU_SAMPLE.pack(
                one.timestamp,
                *(one.accelerometerX * _G, one.accelerometerY * _G, one.accelerometerZ * _G),
                *(one.gyroscopeX * _DEGREE, one.gyroscopeY * _DEGREE, one.gyroscopeZ * _DEGREE),
                one.temperature,
            )
    return np.frombuffer(rows, IMU_DTYPE)


def _frames(frames: list[Any]) -> tuple[Frame, ...]:
    return tuple(
        Frame(
            frame.timestamp,
            frame.exposure.total_seconds(),
            np.array(frame.image, order="C"),
            (frame.positionX, frame.positionY),
        )
        for frame in frames
    )


def _triggers(packets: list[Any]) -> Records:
    triggers = [trigger for packet in packets for trigger in packet]
    times = [trigger.timestamp for trigger in triggers]
    return make_triggers(times, [trigger.type.value for trigger in triggers])


CONVERTERS: dict[str, Callable[[list[Any]], Any]] = {
    "imu": _imu,
    "frames": _frames,
    "triggers": _triggers,
}


def cause_of(error: Exception) -> str:
    """dv-processing's message, without the C++ source location and stack trace."""
    lines = [line.strip() for line in str(error).split("Stacktrace")[0].splitlines()]
    cause = next((line for line in reversed(lines) if line), repr(error))
    return printable(cause.split(" [system:")[0].split(" - Error info:")[0].split(">: ")[-1])
