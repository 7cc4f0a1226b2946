from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import numpy.typing as npt

from ._arrays import look_up
from ._lens import Lens, Matrix
from ._records import Records

__all__ = ["Calibration", "Matrix", "downsampled"]

_ROWS_AT_ONCE = 8  # of the table, so that the arithmetic stays in the cache


@dataclass(frozen=True, eq=False)
class Calibration:
    """A camera's intrinsics, with the meanings that ROS's CameraInfo gives them, and its place.

    A transform `a_from_b` takes a point from b's axes to a's. The camera's are not rectified.
    """

    resolution: tuple[int, int]
    camera_matrix: Matrix  # 3×3
    distortion_model: str  # "plumb_bob", "rational_polynomial" or "equidistant"
    distortion: Matrix
    rectification: Matrix  # 3×3
    projection: Matrix  # 3×4
    camera_from_imu: Matrix | None = None  # 4×4
    imu_time_offset: float | None = None  # the IMU's time less the camera's, in seconds
    camera_from_left: Matrix | None = None  # 4×4, for the right camera of a pair

    def undistort(self, events: Records) -> npt.NDArray[np.float32]:
        """Each event's x and y in the rectified image, in pixels, in shape (n, 2).

        They are NaN where the model gives a pixel no ray in front of the camera. The first call
        makes a table of every pixel.
        """
        return look_up(events, self._table)

    @cached_property
    def _table(self) -> npt.NDArray[np.float32]:
        width, height = self.resolution
        lens = Lens(self.distortion_model, self.distortion)
        (fx, _, cx), (_, fy, cy), _ = self.camera_matrix  # OpenCV and ROS ignore a skew too
        # A camera_info that was never rectified may have zeros for these.
        rotation = self.rectification if self.rectification.any() else np.eye(3)
        matrix = self.projection[:, :3] if self.projection.any() else self.camera_matrix
        x, y = (np.arange(width) - cx) / fx, (np.arange(height) - cy) / fy
        table = np.empty((height, width, 2), np.float32)
        with np.errstate(all="ignore"):
            for top in range(0, height, _ROWS_AT_ONCE):
                rows = slice(top, top + _ROWS_AT_ONCE)
                rays = lens.undistort(*np.meshgrid(x, y[rows]))
                u, v, w = (a * rays[0] + b * rays[1] + c for a, b, c in matrix @ rotation)
                w[w <= 0] = np.nan
                table[rows, :, 0], table[rows, :, 1] = u / w, v / w
        return table


def downsampled(calibration: Calibration, factor: int) -> Calibration:
    """For events whose x and y were divided by `factor`. A new pixel is at its block's centre."""
    shift = (1 / factor - 1) / 2
    scale = np.array([[1 / factor, 0, shift], [0, 1 / factor, shift], [0, 0, 1]])
    width, height = calibration.resolution
    return replace(
        calibration,
        resolution=(-(-width // factor), -(-height // factor)),
        camera_matrix=scale @ calibration.camera_matrix,
        projection=scale @ calibration.projection,
    )
