"""Reads a camera's calibration from the file of any of the usual tools, known by its content."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from asap_client import Calibration
from asapd.base.errors import UserError
from asapd.base.text import printable
from asapd.formats.calibration import extrinsics
from asapd.formats.calibration.documents import FOREIGN, read_text
from asapd.formats.calibration.extrinsics import Camera
from asapd.formats.calibration.layouts import cameras_in
from asapd.formats.calibration.values import NO_SIZE, make_calibration

__all__ = ["calibrated_size", "fitted", "load_calibration"]

_log = logging.getLogger(__name__)

_Value = TypeVar("_Value")


def load_calibration(path: Path, select: str | None = None) -> Calibration:
    """`select` names a camera, in a file that has several. A file may give NO_SIZE."""
    intrinsics, camera, cameras = _load(path, select)

    def unless_faulty(read: Callable[..., _Value], *arguments: object) -> _Value | None:
        """The intrinsics are of use without it."""
        try:
            return read(camera, *arguments)
        except ValueError as error:
            _log.warning("%s", printable(f"{path}: {read.__name__} is left out: {error}"))
            return None

    return replace(
        intrinsics,
        camera_from_imu=unless_faulty(extrinsics.camera_from_imu),
        imu_time_offset=unless_faulty(extrinsics.imu_time_offset),
        camera_from_left=unless_faulty(extrinsics.camera_from_left, cameras),
    )


def calibrated_size(path: Path, select: str | None) -> tuple[int, int] | None:
    size = _load(path, select)[0].resolution
    return None if size == NO_SIZE else size


def _load(path: Path, select: str | None) -> tuple[Calibration, Camera, list[Camera]]:
    try:
        cameras = cameras_in(read_text(path), path.parent)
        camera = _choose(cameras, select)
        return make_calibration(camera.fields), camera, cameras
    except OSError as error:
        problem = f"cannot read it ({error.strerror}); check the path and its access"
    except ValueError as error:
        problem = str(error)
    raise UserError(printable(f"{path}: {problem}"))


def fitted(calibration: Calibration, size: tuple[int, int]) -> Calibration:
    """For a sensor of this size. Raises ValueError, which says what camera it is for instead."""
    if not all(size) or calibration.resolution == size:
        return calibration
    if calibration.resolution != NO_SIZE:
        raise ValueError("a {}×{} camera".format(*calibration.resolution))
    x, y = calibration.camera_matrix[:2, 2]
    if not (0 <= x < size[0] and 0 <= y < size[1]):
        raise ValueError(f"a camera whose centre is at x={x:g}, y={y:g}")
    return replace(calibration, resolution=size)


def _choose(cameras: list[Camera], select: str | None) -> Camera:
    if not cameras:
        raise ValueError(FOREIGN)
    chosen = [camera for camera in cameras if select is None or select in camera.names]
    if len(chosen) == 1:
        return chosen[0]
    choices = ", ".join(" or ".join(camera.names)[:200] for camera in cameras)
    if len({camera.names for camera in chosen}) == 1:
        raise ValueError(f"it has {len(chosen)} calibrations of {chosen[0].names[0]:.80}; keep one")
    problem = "it has several cameras" if select is None else f"{select!r} is none of its cameras"
    raise ValueError(f"{problem} ({choices}); pick one with --calibration-camera")
