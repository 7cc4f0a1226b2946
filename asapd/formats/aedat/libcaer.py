"""libcaer's polarity events, and the ROS driver's compressed form of them."""

import numpy as np

from asap_client._protocol import Records
from asapd.base.records import Array, make_events
from asapd.formats.word_decoder import Encoding, WordDecoder
from asapd.formats.words import Unwrapper

POLARITY_RECORD = np.dtype([("data", "<u4"), ("t", "<i4")])
TIME_BITS = 31
# By libcaer's numbers. Each names four pixels, clockwise from the top left.
COLOUR_FILTERS = dict(
    enumerate(("RGBG", "GRGB", "GBGR", "BGRG", "RGBW", "GRWB", "WBGR", "BWRG"), 1)
)

_TIME_ZERO = b"\x00\x00\x00\x10"  # the words that clear the high and the low bits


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
        self._words = WordDecoder(Encoding.LIBCAER_CMP)

    def decode(self, payload: memoryview, time_base: int) -> Records:
        if len(payload) % 2:
            raise ValueError("the message ends inside a word")
        events = self._words.decode(_TIME_ZERO + payload).events
        events["t"] += time_base
        return events

    def restart(self) -> None:
        self._words.restart()
