"""What asapd/core/decoders/words.h does with words that it takes as they come, one at a time.

Each decoder gives the events (t, x, y, p) and the triggers (t, kind, channel).
The stricter rules for a clock that has a sensor's beat are left out.
"""

import struct

from asapd.formats.word_decoder import Encoding

FAR_OUTSIDE = 0x4000


def decode(encoding, data):
    def words(layout):
        return list(struct.iter_unpack(layout, data[: len(data) - len(data) % encoding.word_size]))

    if encoding == Encoding.EVT2:
        return evt2([(word, 1) for (word,) in words("<I")])
    if encoding == Encoding.EVT21:
        return evt2([(word, mask) for mask, word in words("<II")])
    if encoding == Encoding.EVT21_LEGACY:
        return evt2(words("<II"))
    decoder = evt3 if encoding == Encoding.EVT3 else libcaer_cmp
    return decoder([divmod(word, 4096) for (word,) in words("<H")])


def unwrap(last, value, period, longest_step_back):
    """The first count with this value, from a little before the last one on."""
    if last is None:
        return value
    earliest = last - longest_step_back
    return earliest + (value - earliest) % period


class Clock:
    """Is given each TIME_HIGH in turn. `high` is None while the time is unknown."""

    def __init__(self, values, period, longest_step_back, jitter, longest_pause):
        self.following = iter([*values[1:], None])
        self.period, self.longest_step_back = period, longest_step_back
        self.jitter, self.longest_pause = jitter, longest_pause
        self.high = self.last = None

    def take(self, value):
        following = next(self.following)
        if following is None or not self.is_stray(value, following):
            self.high = self.last = unwrap(self.last, value, self.period, self.longest_step_back)
        elif self.high is not None and following != self.high % self.period:
            self.high = None

    def is_stray(self, value, following):
        if self.last is None:
            return self.jitter < value - following <= self.period // 2
        jump, pause = ((later - self.last) % self.period for later in (value, following))
        return (
            pause <= self.longest_pause and pause + self.jitter < jump < self.period - self.jitter
        )


def set_bits(mask, length):
    return [bit for bit in range(length) if mask >> bit & 1]


def evt2(words):
    events, triggers, high = [], [], None
    highs = [word & 0xFFFFFFF for word, _ in words if word >> 28 == 8]
    clock = Clock(highs, 2**28, 2**27, 64, 2**27)
    for word, mask in words:
        type_ = word >> 28
        if type_ == 8:
            clock.take(word & 0xFFFFFFF)
            high = clock.high
        elif high is not None:
            t, x, y = high * 64 + (word >> 22 & 63), word >> 11 & 2047, word & 2047
            if type_ in (0, 1):
                events += [(t, x + bit, y, type_) for bit in set_bits(mask, 32)]
            elif type_ == 10:
                triggers.append((t, 1 if word & 1 else 2, word >> 8 & 31))
    return events, triggers


def evt3(words):
    events, triggers = [], []
    high, low, y, base, polarity = None, 0, None, None, 0
    clock = Clock([value for type_, value in words if type_ == 8], 4096, 16, 1, 256)
    for type_, value in words:
        pixels = []
        if type_ == 8:
            clock.take(value)
            high, low = clock.high, low if clock.high == high else 0
        elif type_ == 6:
            low = value
        elif type_ == 0:
            y = value & 2047
        elif type_ == 2:
            pixels = [(value & 2047, value >> 11)]
        elif type_ == 3:
            base, polarity = value & 2047, value >> 11
        elif type_ in (4, 5) and base is not None:
            length = 12 if type_ == 4 else 8
            pixels = [(base + bit, polarity) for bit in set_bits(value, length)]
            base += length if base < FAR_OUTSIDE else 0
        elif type_ == 10 and high is not None:
            triggers.append((high * 4096 + low, 1 if value & 1 else 2, value >> 8))
        if high is not None and y is not None:
            events += [(high * 4096 + low, x, y, p) for x, p in pixels]
    return events, triggers


def libcaer_cmp(words):
    events, high, low, x, base, polarity = [], 0, 0, None, None, 0
    for type_, value in words:
        pixels = []
        if type_ == 0:
            high = value
        elif type_ == 1:
            low = value
        elif type_ == 2:
            x = value & 2047
        elif type_ == 3:
            pixels = [(value & 2047, value >> 11)]
        elif type_ == 4:
            base, polarity = value & 2047, value >> 11
        elif type_ == 5 and base is not None:
            pixels = [(base + bit, polarity) for bit in set_bits(value, 8)]
            base += 8 if base < FAR_OUTSIDE else 0
        if x is not None:
            events += [(high * 4096 + low, x, y, p) for y, p in pixels]
    return events, []
