"""Inverts OpenCV's distortion models. Points are on the plane z = 1."""

import numpy as np
import numpy.typing as npt

Matrix = npt.NDArray[np.float64]

_ANGLES = np.linspace(0, np.pi / 2, 2**15, endpoint=False)  # of a ray to the optical axis
_SPIKE_WIDTH = 256  # of those
_MOST_ROUNDS = 50
_SETTLED, _TOLERANCE = 1e-7, 1e-6  # at a focal length of 1,000, a thousandth of a pixel


class Lens:
    """The radial part is inverted by a table. The rest is small, and is removed in a few rounds."""

    def __init__(self, model: str, coefficients: Matrix) -> None:
        if model not in ("plumb_bob", "rational_polynomial", "equidistant"):
            raise ValueError(f"cannot undistort by the model {model!r}")
        self._is_fisheye = model == "equidistant"
        padded = np.concatenate([np.ravel(coefficients), np.zeros(14)])
        # OpenCV's order is k1 k2 p1 p2 k3 k4 k5 k6 s1 s2 s3 s4 τx τy, or k1 k2 k3 k4 for a fisheye.
        self._k = padded[:4] if self._is_fisheye else padded[[0, 1, 4, 5, 6, 7]]
        self._decentring = np.zeros(6) if self._is_fisheye else padded[[2, 3, 8, 9, 10, 11]]
        self._tilt = padded[12:14]
        with np.errstate(all="ignore"):
            radii = self._radius(_ANGLES)
        # A fitted rational model may have a narrow spike, where a pole nearly cancels a zero.
        radii[:-_SPIKE_WIDTH][~(radii[:-_SPIKE_WIDTH] < radii[_SPIKE_WIDTH:])] = 0
        # Where a polynomial turns back, two rays share a pixel. The inner one is the lens's.
        rising = np.concatenate([[True], radii[1:] > np.maximum.accumulate(radii)[:-1]])
        self._radii, self._angles = radii[rising], _ANGLES[rising]

    def undistort(self, x: Matrix, y: Matrix) -> tuple[Matrix, Matrix]:
        """NaN where no ray leads to the point."""
        if self._tilt.any():
            x, y = self._untilted(x, y)
        shift_x = shift_y = np.zeros_like(x)
        for _ in range(_MOST_ROUNDS):
            radial_x, radial_y = x - shift_x, y - shift_y
            radius = np.sqrt(radial_x**2 + radial_y**2)
            angle = np.interp(radius, self._radii, self._angles)
            scale = np.tan(angle) / np.maximum(radius, 1e-300)
            ray_x, ray_y = radial_x * scale, radial_y * scale
            shift_x, shift_y = self._shift(ray_x, ray_y)
            error = np.abs(radial_x + shift_x - x) + np.abs(radial_y + shift_y - y)
            if error.max(initial=0) < _SETTLED:
                break
        is_found = error + np.abs(self._radius(angle) - radius) < _TOLERANCE
        return np.where(is_found, ray_x, np.nan), np.where(is_found, ray_y, np.nan)

    def _radius(self, angle: Matrix) -> Matrix:
        """How far from the centre the radial part puts a ray."""
        k = self._k
        if self._is_fisheye:
            return angle * np.polyval([*k[::-1], 1], angle**2)
        r = np.tan(angle)
        gain: Matrix = np.polyval([*k[2::-1], 1], r**2) / np.polyval([*k[:2:-1], 1], r**2)
        return r * gain

    def _shift(self, x: Matrix, y: Matrix) -> tuple[Matrix, Matrix]:
        """The tangential and thin prism parts."""
        p1, p2, s1, s2, s3, s4 = self._decentring
        r2, both = x * x + y * y, 2 * (p1 * y + p2 * x)
        return x * both + r2 * (p2 + s1 + s2 * r2), y * both + r2 * (p1 + s3 + s4 * r2)

    def _untilted(self, x: Matrix, y: Matrix) -> tuple[Matrix, Matrix]:
        """As a sensor that is square to the optical axis would have seen them."""
        (cos_x, cos_y), (sin_x, sin_y) = np.cos(self._tilt), np.sin(self._tilt)
        tilt = [[cos_x, 0, 0], [-sin_x * sin_y, cos_y, 0], [sin_y, -cos_y * sin_x, cos_y * cos_x]]
        u, v, w = (a * x + b * y + c for a, b, c in np.linalg.inv(tilt))
        return u / w, v / w
