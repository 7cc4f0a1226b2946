"""Keeps the events of a rectangle. Their coordinates stay the sensor's."""

from asap_client._protocol import rectangle
from asapd._core import Kernel
from asapd.filters.filter import Resolution


def region_of_interest(value: object, resolution: Resolution) -> Kernel:
    x, y, width, height = box = rectangle(value)
    if all(resolution) and (x + width > resolution[0] or y + height > resolution[1]):
        size = "{}×{}".format(*resolution)
        raise ValueError(f"{width}×{height} at {x},{y} does not fit the {size} sensor")
    return Kernel("roi", None, *box)
