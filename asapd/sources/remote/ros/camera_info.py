"""Decodes sensor_msgs/CameraInfo. Damage raises ValueError or struct.error."""

from asapd.formats.bags.serialised import Cursor
from asapd.formats.calibration.values import Fields


def decode_camera_info(data: bytes, is_cdr: bool) -> Fields:
    """With the names of a camera_info file."""
    message = Cursor(data, is_cdr)
    message.header()
    height, width = message.numbers("I", 2)
    return {
        "image_width": width,
        "image_height": height,
        "distortion_model": message.text(),
        "distortion_coefficients": list(message.numbers("d", *message.numbers("I"))),
        "camera_matrix": list(message.numbers("d", 9)),
        "rectification_matrix": list(message.numbers("d", 9)),
        "projection_matrix": list(message.numbers("d", 12)),
    }
