"""Makes pictures only as often as keeps the whole viewer under its share of a core."""

import math
import threading
import time
from collections.abc import Callable

CPU_SHARE = 0.04

_LONGEST_WAIT = 1.0
_SHARED_FOR = 0.05  # seconds before it was asked for, in which another page's picture will do


class Painter:
    def __init__(self, draw: Callable[[int], bytes]) -> None:
        self._draw = draw
        self._lock = threading.Lock()
        self._pictures: dict[int, tuple[bytes, float]] = {}  # by step, with when it was drawn
        self._cpu_time = 0.0
        self._paid_at = -math.inf  # when the CPU time used so far will be within the share

    def picture(self, step: int) -> bytes:
        asked_at = time.monotonic()
        with self._lock:
            self._pictures = {
                key: (picture, drawn_at)
                for key, (picture, drawn_at) in self._pictures.items()
                if drawn_at > asked_at - _SHARED_FOR
            }
            if step not in self._pictures:
                self._wait_for_share()
                self._pictures[step] = (self._draw(step), time.monotonic())
            return self._pictures[step][0]

    def _wait_for_share(self) -> None:
        now, cpu_time = time.monotonic(), time.process_time()
        paid_at = self._paid_at + (cpu_time - self._cpu_time) / CPU_SHARE
        self._cpu_time, self._paid_at = cpu_time, min(max(paid_at, now), now + _LONGEST_WAIT)
        time.sleep(self._paid_at - now)
