from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

Matrix = npt.NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Calibration:
    """A camera's intrinsics, with the meanings that ROS's CameraInfo gives them."""

    resolution: tuple[int, int]
    camera_matrix: Matrix  # 3×3
    distortion_model: str  # "plumb_bob", "rational_polynomial" or "equidistant"
    distortion: Matrix
    rectification: Matrix  # 3×3
    projection: Matrix  # 3×4
