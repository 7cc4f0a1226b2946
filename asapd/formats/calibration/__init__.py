"""Reads a camera's intrinsics from the file of any of the usual tools, known by its content."""

from dataclasses import replace
from pathlib import Path

from asap_client import Calibration
from asapd.base.errors import UserError
from asapd.base.text import printable
from asapd.formats.calibration.documents import FOREIGN, read_text
from asapd.formats.calibration.layouts import Camera, cameras_in
from asapd.formats.calibration.values import NO_SIZE, Fields, make_calibration

__all__ = ["NO_SIZE", "fitted", "load_calibration"]


def load_calibration(path: Path, select: str | None = None) -> Calibration:
    """`select` names a camera, in a file that has several. A file may give NO_SIZE."""
    try:
        return make_calibration(_choose(cameras_in(read_text(path)), select))
    except OSError as error:
        problem = f"cannot read it ({error.strerror}); check the path and its access"
    except RecursionError:
        problem = FOREIGN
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


def _choose(cameras: list[Camera], select: str | None) -> Fields:
    if not cameras:
        raise ValueError(FOREIGN)
    chosen = [camera for camera in cameras if select is None or select in camera.names]
    if len(chosen) == 1:
        return chosen[0].fields
    choices = ", ".join(" or ".join(camera.names) for camera in cameras)
    if len({camera.names for camera in chosen}) == 1:
        raise ValueError(f"it has {len(chosen)} calibrations of {chosen[0].names[0]}; keep one")
    problem = "it has several cameras" if select is None else f"{select!r} is none of its cameras"
    raise ValueError(f"{problem} ({choices}); pick one with --calibration-camera")
