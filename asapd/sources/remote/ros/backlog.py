"""Holds messages between ROS's threads and the one that decodes them and waits for the daemon."""

import math
import threading
from collections import deque
from typing import NamedTuple

_MOST_BYTES = 2**26
_LONGEST_WAIT = 1.0  # outlasts a stall
_LONGEST_WAIT_IN_OVERLOAD = 0.05
_OVERLOAD_MEMORY = 2.0


class Arrival(NamedTuple):
    role: str
    data: bytes
    at: float
    definition: str
    publisher: object = None  # where the library says
    number: int | None = None  # among its publisher's messages, likewise
    is_anonymous: bool = False  # the topic has several publishers, and the library names none


class Backlog:
    """Drops the oldest messages when they are stale or too many, so that ROS never waits."""

    def __init__(self) -> None:
        self._arrivals: deque[Arrival] = deque()
        self._bytes = 0
        self._has_dropped = False
        self._dropped_at = -math.inf
        self._changed = threading.Condition()

    @property
    def is_empty(self) -> bool:
        return not self._arrivals

    def put(self, arrival: Arrival) -> None:
        with self._changed:
            arrivals = self._arrivals
            arrivals.append(arrival)
            self._bytes += len(arrival.data)
            is_overloaded = arrival.at - self._dropped_at < _OVERLOAD_MEMORY
            longest = _LONGEST_WAIT_IN_OVERLOAD if is_overloaded else _LONGEST_WAIT
            while len(arrivals) > 1 and (
                self._bytes > _MOST_BYTES or arrival.at - arrivals[0].at > longest
            ):
                self._bytes -= len(arrivals.popleft().data)
                self._has_dropped, self._dropped_at = True, arrival.at
                longest = _LONGEST_WAIT_IN_OVERLOAD
            self._changed.notify()

    def take(self, timeout: float) -> tuple[Arrival, bool] | None:
        """The oldest message, and whether some were dropped just before it."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._arrivals, timeout):
                return None
            arrival, has_dropped = self._arrivals.popleft(), self._has_dropped
            self._bytes -= len(arrival.data)
            self._has_dropped = False
            return arrival, has_dropped
