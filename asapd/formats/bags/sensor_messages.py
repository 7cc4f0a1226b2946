"""Decodes sensor_msgs' Imu and Image. Damage raises ValueError or struct.error."""

from collections.abc import Callable

import numpy as np

from asap_client import IMU_DTYPE, Frame
from asapd.base.chunk import Chunk
from asapd.formats.bags.serialised import Cursor

# The pixel type, and where blue, green, red and alpha are.
_IMAGES = {
    "mono8": ("u1", [0]),
    "8UC1": ("u1", [0]),
    "mono16": ("u2", [0]),
    "16UC1": ("u2", [0]),
    "bgr8": ("u1", [0, 1, 2]),
    "rgb8": ("u1", [2, 1, 0]),
    "bgra8": ("u1", [0, 1, 2, 3]),
    "rgba8": ("u1", [2, 1, 0, 3]),
}


def decode_imu(data: bytes, is_cdr: bool) -> Chunk:
    fields = Cursor(data, is_cdr)
    stamp = fields.header().stamp
    # Orientation, angular velocity and acceleration, each followed by nine covariances.
    values = fields.numbers("d", 37)
    return Chunk(imu=np.array([(stamp, values[25:28], values[13:16], np.nan)], IMU_DTYPE))


def decode_image(data: bytes, is_cdr: bool, warn: Callable[[str], None]) -> Chunk:
    fields = Cursor(data, is_cdr)
    stamp = fields.header().stamp
    height, width = fields.numbers("I", 2)
    encoding = fields.text()
    (is_big_endian,), (row_bytes,) = fields.numbers("B"), fields.numbers("I")
    if encoding not in _IMAGES:
        warn(f"frames encoded as {encoding} are left out")
        return Chunk()
    pixel, channels = _IMAGES[encoding]
    stored = np.dtype((">" if is_big_endian else "<") + pixel)
    rows = np.frombuffer(fields.blob(), stored).reshape(height, row_bytes // stored.itemsize)
    image = rows[:, : width * len(channels)].reshape(height, width, len(channels))
    image = image[..., channels if len(channels) > 1 else 0].astype(pixel, order="C")
    return Chunk(frames=(Frame(stamp, 0.0, image),))
