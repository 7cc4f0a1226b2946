"""Divides x and y by a whole number. It keeps every event."""

from asap_client._protocol import whole_number
from asapd._core import Kernel
from asapd.filters.filter import Resolution

FOR_ONE_CLIENT = 'it is for one client only, as in connect(filters={"downsample": 2})'


def downsample(value: object, resolution: Resolution) -> Kernel:
    factor = whole_number("the factor", value, 1, 256)
    return Kernel("downsample", None, -(-(2**32) // factor))


def divided(resolution: Resolution, factor: int) -> Resolution:
    width, height = resolution
    return -(-width // factor), -(-height // factor)
