"""dv-processing's packets as our records, and its errors in one line."""

from collections.abc import Callable
from typing import Any

import numpy as np

from asap_client import Frame
from asap_client._protocol import Records
from asapd.base.records import make_imu, make_triggers
from asapd.base.text import printable

DV_ERRORS = (RuntimeError, ValueError, IndexError, OverflowError)  # what C++'s exceptions become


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
