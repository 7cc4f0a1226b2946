"""Holds packages in memory between the thread that receives and the one that waits for the disk."""

import threading
import time
from collections import deque

from asap_client import Package

_BATCH_BYTES = 4 << 20
_BATCH_INTERVAL = 0.1
_PACKAGE_OVERHEAD = 1024  # bytes, roughly, of its Python objects


class Spool:
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity  # in bytes
        self._packages: deque[tuple[Package, int, float]] = deque()
        self._bytes = 0
        self._is_closed = False
        self._changed = threading.Condition()

    @property
    def delay(self) -> float:
        """How long the oldest package has been here."""
        with self._changed:
            return time.monotonic() - self._packages[0][2] if self._packages else 0.0

    @property
    def is_full(self) -> bool:
        return self._bytes >= self.capacity

    def wait_for_room(self, timeout: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self.is_full, timeout)

    def put(self, package: Package) -> None:
        arrays = [package.events, package.imu, package.triggers]
        size = sum(array.nbytes for array in arrays) + _PACKAGE_OVERHEAD
        size += sum(frame.image.nbytes for frame in getattr(package, "frames", ()))
        with self._changed:
            self._packages.append((package, size, time.monotonic()))
            self._bytes += size
            if self._is_due():
                self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def take(self) -> list[Package] | None:
        """Enough for a packet, or what a short wait brings. None once it is closed and empty."""
        with self._changed:
            self._changed.wait_for(self._is_due, _BATCH_INTERVAL)
            if self._is_closed and not self._packages:
                return None
            batch, least = [], self._bytes - _BATCH_BYTES
            while self._packages and self._bytes > least:
                package, size, _ = self._packages.popleft()
                batch.append(package)
                self._bytes -= size
            self._changed.notify_all()
            return batch

    def _is_due(self) -> bool:
        return self._is_closed or self.is_full or self._bytes >= _BATCH_BYTES
