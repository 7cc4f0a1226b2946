"""Empties dv-processing's queue of events. It discards its oldest packets, and counts nothing."""

from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

QUEUE_LENGTH = 256  # packets
_MOST_TAKEN = 4 * QUEUE_LENGTH  # or a camera that is quicker than we are would never let us go


class Backlog(NamedTuple):
    packets: list[Any]  # the newest, with no hole between them
    left_out: int  # events
    has_overflowed: bool


def newest_of(packets: Iterable[Any], most_events: float, last_event: int, hole: float) -> Backlog:
    """A pause of over `hole` microseconds, with a full queue after it, is taken for an overflow."""
    kept: deque[Any] = deque()
    pauses, count, held, seen = [], 0, 0, 0
    for count, packet in enumerate(islice(packets, _MOST_TAKEN), 1):
        if size := packet.size():
            if packet.getLowestTime() - last_event > hole:
                pauses.append(count)
            last_event = packet.getHighestTime()
        kept.append(packet)
        held, seen = held + size, seen + size
        # At once: each is a copy, which takes six times as long in memory that is new.
        while held > most_events and len(kept) > 1:
            held -= kept.popleft().size()
    following = [count - pause + 1 for pause in pauses if count - pause + 1 >= QUEUE_LENGTH]
    while following and len(kept) > following[-1]:
        held -= kept.popleft().size()
    return Backlog(list(kept), seen - held, bool(following))
