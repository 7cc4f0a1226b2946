"""Takes a synchronised pair's windows two by two. Usage: stereo.py LEFT RIGHT [PATIENCE]

Each is a camera's name, or the path of its socket if it has a "/". PATIENCE is in seconds: give
inf for a recording at --speed max.
"""

import math
import select
import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

import asap_client

PERIOD = 0.01
NO_EVENTS = np.empty(0, asap_client.EVENT_DTYPE)


class Windows(NamedTuple):
    start: int  # in microseconds
    left: npt.NDArray[np.void]
    right: npt.NDArray[np.void]
    after_loss: bool  # events are missing in these two, or just before them


class Side:
    def __init__(self, stream: asap_client.Stream) -> None:
        self.stream = stream
        self.package: asap_client.Package | None = None  # the next one, which waits for its twin
        self.start = -math.inf  # of that package's window, or of the last one's
        self.cut_at = 0.0
        self.has_lost = self.has_ended = False

    def fetch(self, period: int, given: float) -> None:
        """`given` is the start of the last windows that were given out."""
        while not (self.package or self.has_ended):
            try:
                package = self.stream.receive(0)
            except EOFError:
                self.has_ended = True
                return
            if package is None:
                return
            before, self.start = self.start, package.start - package.start % period
            is_late = before <= self.start <= given  # a step back is a clock's reset, not lateness
            self.has_lost |= is_late or package.after_gap or package.dropped > 0
            if not is_late:
                self.package, self.cut_at = package, time.monotonic() - package.delivery_time

    def take(self, start: float) -> npt.NDArray[np.void]:
        if not self.package or self.start != start:
            return NO_EVENTS
        events, self.package, self.has_lost = self.package.events, None, False
        return events


def in_pairs(
    left: asap_client.Stream, right: asap_client.Stream, period: float, patience: float = 0.05
) -> Iterator[Windows]:
    """Both streams must have FixedTime(period, aligned=True).

    The daemon sends no empty window. So one counts as empty once a later one has come, or once
    its twin has waited for `patience`.
    """
    sides, given = (Side(left), Side(right)), -math.inf
    while True:
        for side in sides:
            side.fetch(round(period * 1e6), given)
        ready = [side for side in sides if side.package]
        awaited = [side.stream for side in sides if not (side.package or side.has_ended)]
        if awaited:
            rest = ready[0].cut_at + patience - time.monotonic() if ready else math.inf
            if rest > 0:
                select.select(awaited, [], [], min(rest, 60))
                continue
        elif not ready:
            return
        # After a reset of the clock, what is left of the old clock's windows goes first.
        given = min((side.start <= given, side.start) for side in ready)[1]
        after_loss = any(side.has_lost for side in sides)
        yield Windows(int(given), sides[0].take(given), sides[1].take(given), after_loss)


def connect(camera: str) -> asap_client.Stream:
    policy = asap_client.FixedTime(PERIOD, aligned=True)
    if "/" in camera:
        return asap_client.connect(policy, socket=camera)
    return asap_client.connect(policy, camera=camera)


def main(left: str, right: str, patience: str = "0.05") -> None:
    with connect(left) as first, connect(right) as second:
        count, next_print = 0, 0.0
        for windows in in_pairs(first, second, PERIOD, float(patience)):
            count += 1
            if (now := time.monotonic()) >= next_print:
                sizes = f"{len(windows.left)} left, {len(windows.right)} right"
                print(f"{windows.start / 1e6:.2f} s: {sizes}", flush=True)
                next_print = now + 0.5
        print(f"ended after {count} pairs of windows")


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit("usage: stereo.py LEFT RIGHT [PATIENCE]")
    try:
        main(*sys.argv[1:])
    except (ConnectionError, ValueError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass
