"""Where a camera is, relative to the IMU and to its partner. `a_from_b` takes b's points to a."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from asap_client._protocol import Matrix
from asapd.formats.calibration.values import Fields, numbers, resolution_of

_ROUNDING = 0.02  # of a rotation that was typed with two decimals


class Stated(NamedTuple):
    """A value as the file has it. It is checked only if the chosen camera needs it."""

    name: str
    value: Any
    scale: float = 1  # -1 inverts a transform, and a time is multiplied to give seconds


Chain = tuple[Stated, ...]  # transforms, in the order in which they are applied to a point


@dataclass(frozen=True)
class Camera:
    names: tuple[str, ...]  # any of them selects it
    fields: Fields
    from_imu: Chain | None = None
    time_offset: Stated | None = None  # the IMU's time less the camera's
    from_rig: Chain | None = None  # from any axes that the file's cameras share
    from_left: Chain | None = None  # in a file that has the right camera alone
    rank: int = 0  # orders the cameras, where their order in the file may not


def camera_from_imu(camera: Camera) -> Matrix | None:
    return None if camera.from_imu is None else _product(camera.from_imu)


def imu_time_offset(camera: Camera) -> float | None:
    if camera.time_offset is None:
        return None
    name, value, scale = camera.time_offset
    return float(numbers({name: value}, name, 1)[0] * scale)


def camera_from_left(camera: Camera, cameras: Sequence[Camera]) -> Matrix | None:
    if camera.from_left is not None:
        return _product(camera.from_left)
    if len(cameras) > 2:  # a rig of event cameras and others: those of one kind pair up in order
        cameras = [other for other in cameras if _kind(other) == _kind(camera)]
    cameras = sorted(cameras, key=lambda other: other.rank)
    if (place := cameras.index(camera)) % 2 == 0:
        return None
    left = cameras[place - 1]
    for own, lefts in ((camera.from_rig, left.from_rig), (camera.from_imu, left.from_imu)):
        if own is not None and lefts is not None:
            found: Matrix = _product(own) @ _inverse(_product(lefts))
            # With no baseline, they are the events and the frames of one sensor.
            return found if np.linalg.norm(found[:3, 3]) > 1e-9 else None
    return None


def _kind(camera: Camera) -> object:
    try:
        return resolution_of(camera.fields), camera.fields.get("is_rectified")
    except ValueError:
        return None


def _product(chain: Chain) -> Matrix:
    product = np.eye(4)
    for name, value, direction in chain:
        transform = _transform(name, value)
        product = (transform if direction > 0 else _inverse(transform)) @ product
    return product


def _inverse(transform: Matrix) -> Matrix:
    inverse = np.eye(4)
    inverse[:3] = np.linalg.inv(transform)[:3]
    return inverse


def _transform(name: str, value: Any) -> Matrix:
    """From a matrix of 3×4 or 4×4, a rotation R with any translation T, or Basalt's quaternion."""
    transform = np.eye(4)
    parts = value if isinstance(value, dict) else {}
    if "qw" in parts:
        w, x, y, z, *transform[:3, 3] = (
            numbers(parts, key, 1)[0] for key in ("qw", "qx", "qy", "qz", "px", "py", "pz")
        )
        cross, axis = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]), np.array([x, y, z])
        # This form scales with the quaternion's length, so a wrong one fails the check below.
        transform[:3, :3] = (w * w - axis @ axis) * np.eye(3) + 2 * (
            np.outer(axis, axis) + w * cross
        )
    elif "R" in parts:
        transform[:3, :3] = numbers({name: parts["R"]}, name, 9).reshape(3, 3)
        transform[:3, 3] = numbers({name: parts.get("T", [0, 0, 0])}, name, 3)
    else:
        given = numbers({name: parts.get("T", value)}, name)
        if len(given) not in (12, 16):
            raise ValueError(f"{name} needs 12 or 16 numbers and has {len(given)}; mend it")
        transform.flat[: len(given)] = given
    rotation = transform[:3, :3]
    if (
        np.abs(rotation).max() > 1 + _ROUNDING
        or not np.allclose(rotation @ rotation.T, np.eye(3), atol=_ROUNDING)
        or not np.allclose(transform[3], (0, 0, 0, 1))
        or np.linalg.det(rotation) < 0
    ):
        raise ValueError(f"{name} is not a rotation and a translation; give it row by row")
    return transform
