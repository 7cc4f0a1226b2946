"""Places the exporter's moments on this machine's clock, with no synchronisation between them."""

import math

from asapd._core import ClockMap


class LinkClock:
    """The quickest recent request gives the offset, and is taken to need half the least round trip.

    Replies would not do: on a slow link every one of them is late by its own length.
    """

    def __init__(self) -> None:
        self.round_trip = math.inf
        self._sent_on_their_clock = ClockMap()

    def time_of_reply(self, sent: float, asked_at: float, held: float, arrived: float) -> float:
        """When a reply left. Only `asked_at` is on the exporter's clock."""
        self.round_trip = min(self.round_trip, max(arrived - sent - held, 0.0))
        self._sent_on_their_clock.observe(round(sent * 1e6), asked_at)
        replied = asked_at + held - self._sent_on_their_clock.offset + self.round_trip / 2
        return min(max(replied, sent), arrived)
