"""How well detections agree with the synthetic scene's true corners and edges."""

import numpy as np
import numpy.typing as npt

from asap_client._protocol import Records
from asapd.sources.synthetic.scene import SHAPES

from .series import Floats

WINDOW = 0.01  # seconds
CORNER_REACH = 5.0  # pixels
EDGE_REACH = 3.0


def true_corners(seconds: float) -> Floats:
    return np.concatenate([shape.corners_at(seconds) for shape in SHAPES])


def match_corners(found: Records, seconds: float) -> npt.NDArray[np.intp]:
    """For each detection, the true corner that it lay on at its timestamp, or -1."""
    truth = np.array([true_corners(ms / 1e3) for ms in range(int(seconds * 1e3) + 2)])
    truth = truth[found["t"] // 1000]
    distances = np.hypot(truth[..., 0] - found["x"][:, None], truth[..., 1] - found["y"][:, None])
    return np.where(distances.min(axis=1) <= CORNER_REACH, distances.argmin(axis=1), -1)


def detection_rate(found: Records, matches: npt.NDArray[np.intp], seconds: float) -> float:
    """The share of the windows in which a corner was detected, averaged over the corners."""
    seen = np.zeros((round(seconds / WINDOW), len(true_corners(0))), bool)
    windows = np.minimum(found["t"] // round(WINDOW * 1e6), len(seen) - 1)
    seen[windows[matches >= 0], matches[matches >= 0]] = True
    return float(seen.mean())


def edges_found(lines: Floats, seconds: float) -> float:
    """The share of the true edges that have a segment lying along half of their length."""
    ends = lines[:, 0::2] + 1j * lines[:, 1::2]
    found = []
    for shape in SHAPES:
        corners = shape.corners_at(seconds) @ [1, 1j]
        for start, edge in zip(corners, np.roll(corners, -1) - corners, strict=True):
            relative = (ends - start) / edge  # the edge now runs from 0 to 1
            is_near = np.abs(relative.imag).max(axis=1) * abs(edge) <= EDGE_REACH
            covered = np.ptp(relative.real.clip(0, 1), axis=1)
            found.append(np.any(is_near & (covered >= 0.5)))
    return float(np.mean(found))
