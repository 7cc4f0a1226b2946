"""Three bright polygons, each circling without turning. Their speed is the same at any rate."""

import math
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from asap_client import EVENT_DTYPE
from asap_client._protocol import Records

RESOLUTION = (346, 260)

_PALETTE_SIZE = 2048
_NOISE_POOL = 2**17
_GRAZING = 0.25  # what an edge that moves along itself still fires, as a real camera shakes


class Shape(NamedTuple):
    corners: tuple[tuple[float, float], ...]  # clockwise on the screen
    radius: float
    turns_per_second: float

    def angle(self, seconds: float) -> float:
        return 2 * math.pi * self.turns_per_second * seconds

    def offset(self, seconds: float) -> tuple[float, float]:
        angle = self.angle(seconds)
        return self.radius * math.cos(angle), self.radius * math.sin(angle)

    def corners_at(self, seconds: float) -> npt.NDArray[np.float64]:
        return np.add(self.corners, self.offset(seconds), dtype=np.float64)


SHAPES = (
    Shape(((45, 45), (115, 45), (115, 105), (45, 105)), 30, 0.5),
    Shape(((255, 40), (300, 115), (210, 115)), 28, -0.4),
    Shape(((165, 160), (210, 195), (165, 230), (120, 195)), 22, 0.7),
)


class Scene:
    def __init__(self, noise: float, seed: int) -> None:
        self._noise_size = round(noise * _PALETTE_SIZE)
        self._random = np.random.default_rng(seed)
        self._noise = np.zeros(_NOISE_POOL + _PALETTE_SIZE, EVENT_DTYPE)
        for field, bound in zip("xyp", (*RESOLUTION, 2), strict=True):
            self._noise[field] = self._random.integers(bound, size=len(self._noise))

        points, normals, owners = [], [], []
        for owner, shape in enumerate(SHAPES):
            corners = [complex(*corner) for corner in shape.corners]
            for start, end in zip(corners, corners[1:] + corners[:1], strict=True):
                length = round(abs(end - start))
                points.append(np.linspace(start, end, length, endpoint=False))
                normals += [(end - start) / abs(end - start) * -1j] * length
                owners += [owner] * length
        self._points = np.concatenate(points) + (0.5 + 0.5j)  # so that truncation rounds
        self._facing = np.conj(normals)
        self._owners = np.array(owners)
        self._outline = np.zeros(len(owners), EVENT_DTYPE)

    def next_noise(self) -> Records:
        start = int(self._random.integers(_NOISE_POOL))
        return self._noise[start : start + self._noise_size]

    def palette(self, seconds: float, noise: Records) -> Records:
        """Events to draw from evenly. An edge appears as often as it moves across itself."""
        offsets = np.array([complex(*shape.offset(seconds)) for shape in SHAPES])
        headings = offsets * [math.copysign(1, s.turns_per_second) * 1j / s.radius for s in SHAPES]
        advance = (headings[self._owners] * self._facing).real
        points = self._points + offsets[self._owners]
        outline = self._outline
        outline["x"], outline["y"], outline["p"] = points.real, points.imag, advance > 0

        shares = np.cumsum(np.abs(advance) + _GRAZING)
        ends = (shares * ((_PALETTE_SIZE - self._noise_size) / shares[-1]) + 0.5).astype(np.intp)
        ends[1:] -= ends[:-1].copy()
        edges = np.repeat(outline.view(np.complex128), ends)
        return np.concatenate([edges, noise.view(np.complex128)]).view(EVENT_DTYPE)
