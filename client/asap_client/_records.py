"""What a camera gives, as numpy types. Every `t` is in microseconds on the source's clock."""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

Records = npt.NDArray[np.void]

# align=True keeps the padding through np.concatenate, so the layout stays dv-processing's.
EVENT_DTYPE = np.dtype([("t", "<i8"), ("x", "<i2"), ("y", "<i2"), ("p", "i1")], align=True)

# Acceleration in m/s², angular velocity in rad/s, temperature in °C.
IMU_DTYPE = np.dtype(
    [
        ("t", "<i8"),
        ("acceleration", "<f8", (3,)),
        ("angular_velocity", "<f8", (3,)),
        ("temperature", "<f8"),
    ],
    align=True,
)

# `kind` is numbered as dv-processing's TriggerType: 1 is a rising edge, 2 a falling one.
TRIGGER_DTYPE = np.dtype([("t", "<i8"), ("kind", "i1"), ("channel", "i1")], align=True)


@dataclass(frozen=True, eq=False)
class Frame:
    """An intensity image: (height, width) if grey, (height, width, channels) in BGR order."""

    t: int
    exposure: float
    image: npt.NDArray[np.uint8] | npt.NDArray[np.uint16]
    position: tuple[int, int] = (0, 0)  # x and y of its top left pixel on the sensor
