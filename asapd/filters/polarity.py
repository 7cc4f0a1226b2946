"""Keeps the ON events, or the OFF events."""

from asapd._core import Kernel
from asapd.filters.filter import Resolution

_POLARITIES = {"on": 1, "1": 1, "off": 0, "0": 0}


def polarity(value: object, resolution: Resolution) -> Kernel:
    kept = _POLARITIES.get(str(value).lower())
    if kept is None:
        raise ValueError(f'expected "on" or "off", not {value!r}')
    return Kernel("polarity", None, kept)
