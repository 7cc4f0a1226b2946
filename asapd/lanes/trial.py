"""Proves that this Python and this machine can carry events through a ring."""

import contextlib
import time

import numpy as np

from asap_client import EVENT_DTYPE, FixedSize
from asapd._core import Lanes
from asapd.filters.chain import UNKNOWN_RESOLUTION, FilterChain
from asapd.lanes.lane import Lane
from asapd.lanes.local_reader import LocalReader
from asapd.lanes.ring import Ring
from asapd.policies.rule import Pacing
from asapd.sources.source import Batch

_SMALLEST_RING = 4096
_EVENTS = 1000
_TICK = 0.001


def pass_a_package() -> None:
    """Raises whatever would keep a daemon from serving its first client."""
    events = np.zeros(_EVENTS, EVENT_DTYPE)
    events["t"] = events["x"] = np.arange(_EVENTS)
    with (
        contextlib.closing(Ring(_SMALLEST_RING, wakes_daemon=False)) as ring,
        contextlib.closing(LocalReader(ring, copy=True)) as reader,
    ):
        lanes, now, filters = Lanes(_TICK), time.monotonic(), FilterChain(UNKNOWN_RESOLUTION)
        writers = {"events": ring.writer}
        lanes.set([Lane(writers, filters, None, FixedSize(_EVENTS), None, Pacing(_TICK), print)])
        lanes.serve(Batch(events, _EVENTS, now), False, now)
        package = reader.receive(0)
        if package is None or not np.array_equal(package.events, events):
            raise ValueError("the package did not arrive as it was sent")
