"""The part of a recording that --start and --duration choose."""

import dataclasses
import math
from dataclasses import dataclass

from asap_client._protocol import Records
from asapd.base.chunk import Chunk

FOREVER = 2**62


@dataclass(frozen=True)
class Part:
    start: float = 0.0  # seconds from the first event
    duration: float = math.inf

    def span_from(self, origin: int) -> tuple[int, int]:
        """Its first timestamp, and the one after its last."""
        begin = origin + round(self.start * 1e6)
        return begin, FOREVER if math.isinf(self.duration) else begin + round(self.duration * 1e6)


WHOLE = Part()


def trimmed(chunk: Chunk, begin: int, end: int) -> Chunk:
    """What it has with begin <= t < end."""

    def inside(records: Records) -> Records:
        times = records["t"]
        if len(times) == 0 or (begin <= times.min() and times.max() < end):
            return records
        # As opaque items, numpy copies them whole, and many times faster.
        items = records.view(f"V{records.itemsize}")
        return items.compress((begin <= times) & (times < end)).view(records.dtype)

    return dataclasses.replace(
        chunk,
        events=inside(chunk.events),
        imu=inside(chunk.imu),
        triggers=inside(chunk.triggers),
        frames=tuple(frame for frame in chunk.frames if begin <= frame.t < end),
    )
