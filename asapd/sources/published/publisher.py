"""The daemon's end of one client's output."""

import contextlib
import math
import os
from collections.abc import Callable

import numpy as np

from asap_client import EVENT_DTYPE
from asapd._core import ClockMap, Intake, Writer
from asapd.sources.live.conveyor import Memory, make_conveyor
from asapd.sources.source import Batch


class Publisher:
    """Making and closing one are slow, and happen off the serving path."""

    def __init__(self, own: Writer, cutter: Writer, on_close: Callable[[], None]) -> None:
        """`own` is the client's ring, and `cutter` the one in which its packages are cut."""
        self.max_delay = math.inf
        self.has_left = False  # its connection has closed, even if a child still holds its pipe
        self.client_descriptors: list[int] = []
        with contextlib.ExitStack() as stack:
            stack.callback(on_close)
            stack.callback(self.close_client_descriptors)
            memory, self.pipe, far_end = make_conveyor()
            self.client_descriptors.append(memory)
            stack.callback(os.close, self.pipe)
            try:
                # With a reader in it, the client's end never raises SIGPIPE.
                flags = os.O_RDWR | os.O_NONBLOCK
                self.client_descriptors.append(os.open(f"/proc/self/fd/{far_end}", flags))
            finally:
                os.close(far_end)
            lifeline, held_end = os.pipe()
            self.client_descriptors.append(lifeline)
            stack.callback(os.close, held_end)
            self.intake = Intake(Memory(memory).cells, self.pipe, (0, 0), ClockMap(), own, cutter)
            self._resources = stack.pop_all()

    @property
    def has_gone(self) -> bool:
        """And all that it sent has been taken."""
        return self.intake.is_closed and not self.intake.behind

    def follow(self, period: int, max_delay: float) -> None:
        """Takes what matters of the client's policy."""
        self.intake.period, self.max_delay = period, max_delay

    def fetch(self) -> None:
        self.intake.fetch()
        self.intake.is_closed |= self.has_left and not self.intake.is_pipe_full

    def take(self, now: float, most: int) -> Batch | None:
        """What has been fetched, up to `most` events or to a gap."""
        intake = self.intake
        room = np.empty(min(intake.waiting + 1, most), EVENT_DTYPE)
        taken = intake.take(room, now)
        return taken and Batch(room[: taken[0]], *taken[1:])

    def close_client_descriptors(self) -> None:
        while self.client_descriptors:
            os.close(self.client_descriptors.pop())

    def close(self) -> None:
        del self.intake
        self._resources.close()
