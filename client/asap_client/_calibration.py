from dataclasses import dataclass
from typing import Any

import numpy as np
import numpy.typing as npt

Matrix = npt.NDArray[np.float64]

_ARRAYS = ("camera_matrix", "distortion", "rectification", "projection")


@dataclass(frozen=True, eq=False)
class Calibration:
    """A camera's intrinsics, with the meanings that ROS's CameraInfo gives them."""

    resolution: tuple[int, int]
    camera_matrix: Matrix  # 3×3
    distortion_model: str  # "plumb_bob", "rational_polynomial" or "equidistant"
    distortion: Matrix
    rectification: Matrix  # 3×3
    projection: Matrix  # 3×4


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
