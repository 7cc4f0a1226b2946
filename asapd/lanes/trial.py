"""Proves that this Python and this machine can carry events through a ring."""

import contextlib
import time

import numpy as np

from asap_client import EVENT_DTYPE
from asapd.lanes.local_reader import LocalReader
from asapd.lanes.ring import Ring

_SMALLEST_RING = 4096
_EVENTS = 1000


def pass_a_package() -> None:
    """Raises whatever would keep a daemon from serving its first client."""
    events = np.zeros(_EVENTS, EVENT_DTYPE)
    events["t"] = events["x"] = np.arange(_EVENTS)
    with (
        contextlib.closing(Ring(_SMALLEST_RING, wakes_daemon=False)) as ring,
        contextlib.closing(LocalReader(ring, copy=True)) as reader,
    ):
        now, writer = time.monotonic(), ring.writer
        writer.begin(now, _EVENTS, now, 1.0)
        writer.append(events, _EVENTS)
        writer.flush()
        writer.publish()
        package = reader.receive(0)
        if package is None or not np.array_equal(package.events, events):
            raise ValueError("the package did not arrive as it was sent")
