"""Decodes sensor_msgs' Imu, Image and CameraInfo. Damage raises ValueError or struct.error."""

from collections.abc import Callable

import numpy as np

from asap_client import IMU_DTYPE, Frame
from asapd.base.chunk import Chunk
from asapd.formats.bags.serialised import Cursor
from asapd.formats.calibration.values import Fields

# iniVation names a colour filter's four pixels clockwise, and ROS row by row.
_MOSAICS = {"rggb": "RGBG", "grbg": "GRGB", "gbrg": "GBGR", "bggr": "BGRG"}
# Where blue, green, red and alpha are. A mosaic is given as it is stored.
_CHANNELS = {
    "mono{}": [0],
    "{}UC1": [0],
    "bgr{}": [0, 1, 2],
    "rgb{}": [2, 1, 0],
    "bgra{}": [0, 1, 2, 3],
    "rgba{}": [2, 1, 0, 3],
    **{f"bayer_{mosaic}{{}}": [0] for mosaic in _MOSAICS},
}
_IMAGES = {
    name.format(bits): (f"u{bits // 8}", channels)
    for name, channels in _CHANNELS.items()
    for bits in (8, 16)
}
_MOST_COEFFICIENTS = 64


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


def colour_filter_of(image: bytes, is_cdr: bool) -> str | None:
    fields = Cursor(image, is_cdr)
    fields.header()
    fields.numbers("I", 2)
    return _MOSAICS.get(fields.text().removeprefix("bayer_")[:4])


def decode_camera_info(data: bytes, is_cdr: bool) -> Fields:
    """With the names of a camera_info file."""
    message = Cursor(data, is_cdr)
    message.header()
    height, width = message.numbers("I", 2)
    model, (count,) = message.text(), message.numbers("I")
    if count > _MOST_COEFFICIENTS:
        raise ValueError(f"it has {count} distortion coefficients")
    return {
        "image_width": width,
        "image_height": height,
        "distortion_model": model,
        "distortion_coefficients": list(message.numbers("d", count)),
        "camera_matrix": list(message.numbers("d", 9)),
        "rectification_matrix": list(message.numbers("d", 9)),
        "projection_matrix": list(message.numbers("d", 12)),
    }
