"""A ring's other end in the daemon's own process, for simulations, checks and benchmarks."""

from asap_client._native import Reader
from asapd.lanes.ring import Ring


class LocalReader(Reader):
    def __init__(self, ring: Ring, *, copy: bool = False) -> None:
        doorbell, memory, slot = ring.client_descriptors
        self._copy = copy
        self._attach(memory, slot, doorbell)

    def set_clock(self, now: float) -> None:
        """From then on it does not read the real one."""
        self._fixed_time = round(now * 1e9)

    def close(self) -> None:
        self._detach(False)

    def _on_notice(self) -> None:
        pass

    def _on_hang_up(self, timeout: float) -> bool:
        raise EOFError("the ring has been closed")
