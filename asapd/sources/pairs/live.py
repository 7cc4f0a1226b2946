"""Two live sources, watched for whether their clocks agree."""

import math
import time
from collections.abc import Callable
from typing import Any

from asapd.sources.live.device import Device
from asapd.sources.live.source import LiveSource
from asapd.sources.pairs.verdict import Judge, Verdict

_WINDOW = 1.0
# Arrivals are all that can be compared, and a driver may hold its data for 20 ms or for a tick.
_MOST_SKEW = 0.05
_UNVOUCHED = Verdict(None, "their clocks agree roughly, and only their own driver can know more")


class WatchedSource(LiveSource):
    def __init__(
        self,
        description: str,
        open_device: Callable[[], Device],
        tick: float,
        chosen: dict[str, Any],
    ) -> None:
        super().__init__(description, open_device, tick, chosen, time.monotonic)
        self._least = self._least_before = math.inf  # in this window, and in the last
        self._window_end = self._heard_at = -math.inf
        self._watched: object = None

    def work_ahead(self) -> None:
        super().work_ahead()
        if not self._link or not self._link.clock.is_set:
            return
        clock = self._link.clock
        timestamp, self._heard_at = clock.newest, clock.last_arrival
        if clock is not self._watched or self._heard_at >= self._window_end:
            is_next = clock is self._watched and self._heard_at < self._window_end + _WINDOW
            self._least_before = self._least if is_next else math.inf
            self._watched, self._least, self._window_end = clock, math.inf, self._heard_at + _WINDOW
        self._least = min(self._least, self._heard_at - timestamp / 1e6)

    def clock_start(self) -> float | None:
        """The host's time at timestamp 0, by the quickest recent arrival.

        The clock map will not do: it takes a clock that has lost some pulses for a backlog.
        """
        is_fresh = self._heard_at > time.monotonic() - 2 * _WINDOW
        is_known = is_fresh and self._link and self._link.clock is self._watched
        return min(self._least, self._least_before) if is_known else None


def judge(sources: dict[str, WatchedSource], tick: float, claim: Judge | None) -> Verdict:
    """`claim` is what the drivers say. The data can only speak against it."""
    for name, source in sources.items():
        if source.trouble:
            return Verdict(False, f"{name} is not streaming")
    first, second = (source.clock_start() for source in sources.values())
    skew = None if first is None or second is None else second - first
    verdict = (claim() if claim else _UNVOUCHED)._replace(skew=skew)
    if verdict.synchronised is False:
        return verdict
    if skew is None:
        return Verdict(None, "one of them has sent nothing lately to compare their clocks by")
    if abs(skew) > _MOST_SKEW + tick:
        return Verdict(
            False, f"by the arrival of their data, they are {abs(skew):,.2f} s apart", skew
        )
    return verdict
