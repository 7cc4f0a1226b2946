"""Both ends of a real ring, in one process and on a clock that the test sets."""

import contextlib

from asapd.lanes.local_reader import LocalReader
from asapd.lanes.ring import Ring

NOW = 100.0


class ClockedReader(LocalReader):
    def take_all(self, now=NOW):
        self.set_clock(now)
        return list(iter(lambda: self.receive(0), None))


@contextlib.contextmanager
def ring_ends(capacity=2**16, seed=0):
    ring = Ring(capacity, wakes_daemon=False, seed=seed)
    reader = ClockedReader(ring, copy=True)
    ring.writer.begin(NOW, 0, NOW, 1.0)
    try:
        yield ring.writer, reader
    finally:
        reader.close()
        ring.close()
