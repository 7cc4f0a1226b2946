"""Both ends of a real ring, in one process and on a clock that the test sets."""

import contextlib

from asap_client._native import Reader
from asapd.serving.ring import Ring

NOW = 100.0


class ClockedReader(Reader):
    def take_all(self, now=NOW):
        self._fixed_time = round(now * 1e9)
        return list(iter(lambda: self.receive(0), None))


@contextlib.contextmanager
def ring_ends(capacity=2**16, seed=0):
    ring = Ring(capacity, wakes_daemon=False, seed=seed)
    doorbell, memory, slot = ring.client_descriptors
    reader = ClockedReader()
    reader._copy = True
    reader._attach(memory, slot, doorbell)
    ring.writer.begin(NOW, 0, NOW, 1.0)
    try:
        yield ring.writer, reader
    finally:
        reader._detach(False)
        ring.close()
