"""libcaer's polarity events, and the ROS driver's compressed form of them."""

import numpy as np

from asap_client._protocol import Records
from asapd.base.records import Array, make_events
from asapd.formats.prophesee.evt3 import PixelWords
from asapd.formats.words import Unwrapper, latest

POLARITY_RECORD = np.dtype([("data", "<u4"), ("t", "<i4")])
TIME_BITS = 31

_TIME_HIGH, _TIME_LOW, _COLUMN, _SINGLE, _VECTOR_BASE, _VECTOR_8 = range(6)


def polarity_events(t: Array, data: Array) -> Records:
    return make_events(t, data >> 17, data >> 2 & 0x7FFF, data >> 1 & 1)


def decode_plain(payload: memoryview, time_base: int) -> Records:
    records = np.frombuffer(payload, POLARITY_RECORD)
    if len(records) and not (records["data"][-1] or records["t"][-1]):
        raise ValueError("the message ends in zeros")
    return polarity_events(time_base + Unwrapper(TIME_BITS)(records["t"]), records["data"])


class CompressedDecoder:
    """The time starts afresh in each message, and the column carries over."""

    def __init__(self) -> None:
        self._pixels = PixelWords(_COLUMN, _SINGLE, _VECTOR_BASE, {_VECTOR_8: 8})

    def decode(self, payload: memoryview, time_base: int) -> Records:
        words = np.frombuffer(payload, "<u2")
        types, values = words >> 12, words & 0xFFF
        at, x, y, on = self._pixels.expand(types, values)
        is_high, is_low = types == _TIME_HIGH, types == _TIME_LOW
        high, low = latest(is_high, values[is_high], 0, at), latest(is_low, values[is_low], 0, at)
        return make_events(time_base + (high << 12) + low, x, y, on)
