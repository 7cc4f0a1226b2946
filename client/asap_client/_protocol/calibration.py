"""A calibration as it is sent."""

from typing import Any

import numpy as np

from .._calibration import Calibration

_ARRAYS = (
    *("camera_matrix", "distortion", "rectification", "projection"),
    *("camera_from_imu", "camera_from_left"),
)


def encode_calibration(calibration: Calibration) -> dict[str, Any]:
    """What is not known is left out. A client ignores the keys that are newer than it."""
    values = {name: getattr(calibration, name) for name in (*_ARRAYS, "imu_time_offset")}
    return {
        "resolution": calibration.resolution,
        "distortion_model": calibration.distortion_model,
        **{name: np.asarray(value).tolist() for name, value in values.items() if value is not None},
    }


def decode_calibration(fields: dict[str, Any]) -> Calibration:
    width, height = fields["resolution"]
    arrays = {name: np.array(fields[name], np.float64) for name in _ARRAYS if name in fields}
    return Calibration(
        (width, height),
        distortion_model=fields["distortion_model"],
        imu_time_offset=fields.get("imu_time_offset"),
        **arrays,
    )
