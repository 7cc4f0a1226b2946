"""A calibration as it is sent."""

from typing import Any

import numpy as np

from .._calibration import Calibration

_ARRAYS = ("camera_matrix", "distortion", "rectification", "projection")


def encode_calibration(calibration: Calibration) -> dict[str, Any]:
    return {
        "resolution": calibration.resolution,
        "distortion_model": calibration.distortion_model,
        **{name: getattr(calibration, name).tolist() for name in _ARRAYS},
    }


def decode_calibration(fields: dict[str, Any]) -> Calibration:
    width, height = fields["resolution"]
    arrays = {name: np.array(fields[name], np.float64) for name in _ARRAYS}
    return Calibration((width, height), distortion_model=fields["distortion_model"], **arrays)
