"""Encodes events as Prophesee's sensors do, and joins what comes of decoding them."""

import numpy as np

from asap_client import EVENT_DTYPE, TRIGGER_DTYPE
from asapd.formats.word_decoder import Encoding

PROPHESEE = [Encoding.EVT2, Encoding.EVT21, Encoding.EVT21_LEGACY, Encoding.EVT3]
BEAT = 16  # microseconds between a sensor's TIME_HIGH words


def header(encoding, size):
    lines = [f"format {encoding.name.removesuffix('_LEGACY')};height={size[1]};width={size[0]}"]
    if encoding.word_size == 8:
        lines.append(f"endianness {'little' if encoding == Encoding.EVT21 else 'legacy'}")
    return "".join(f"% {line}\n" for line in (*lines, "end")).encode()


def encode(encoding, events, triggers=(), beats=None):
    """`triggers` are (t, kind, channel). `beats` is the range of times that has TIME_HIGH words."""
    if beats is None:
        beats = range(int(events["t"][0]) // BEAT * BEAT, int(events["t"][-1]) + 1, BEAT)
    items = [(t, 0, None) for t in beats] + [(t, 1, rest) for t, *rest in triggers]
    items += [(t, 2, rest) for t, *rest in events.tolist()]
    items.sort(key=lambda item: item[:2])
    if encoding == Encoding.EVT3:
        return np.array([word for item in items for word in _evt3(*item)], "<u2").tobytes()
    pairs = np.array([_evt2(encoding != Encoding.EVT2, *item) for item in items], "<u4")
    columns = {Encoding.EVT2: [0], Encoding.EVT21: [1, 0], Encoding.EVT21_LEGACY: [0, 1]}
    return pairs.reshape(-1, 2)[:, columns[encoding]].tobytes()


def _evt3(t, sort, fields):
    low = 0x6000 | t & 0xFFF
    if sort == 0:
        return [0x8000 | t >> 12 & 0xFFF, low]
    if sort == 1:
        return [low, 0xA000 | fields[1] << 8 | (fields[0] == 1)]
    x, y, p = fields
    if x % 3:
        return [low, y, 0x2000 | p << 11 | x]
    return [low, y, 0x3000 | p << 11 | x - x % 8, 0x5000 | 1 << x % 8]


def _evt2(has_mask, t, sort, fields):
    if sort == 0:
        return 8 << 28 | t >> 6 & 0xFFFFFFF, 0
    if sort == 1:
        return 10 << 28 | (t & 63) << 22 | fields[1] << 8 | (fields[0] == 1), 0
    x, y, p = fields
    bit = x % 32 if has_mask else 0
    return p << 28 | (t & 63) << 22 | x - bit << 11 | y, 1 << bit


def joined(chunks):
    """The events and the triggers, as lists of tuples."""
    return tuple(
        np.concatenate([np.empty(0, dtype), *(getattr(chunk, name) for chunk in chunks)]).tolist()
        for name, dtype in (("events", EVENT_DTYPE), ("triggers", TRIGGER_DTYPE))
    )


def runs_between_gaps(chunks):
    runs = [[]]
    for chunk in chunks:
        if chunk.after_gap and runs[-1]:
            runs.append([])
        runs[-1] += chunk.events.tolist()
    return runs


def odd_pieces(data, longest, seed=0):
    random, start = np.random.default_rng(seed), 0
    while start < len(data):
        size = int(random.integers(1, longest + 1))
        yield data[start : start + size]
        start += size
