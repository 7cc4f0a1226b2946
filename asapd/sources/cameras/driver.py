"""A USB camera as its own process sees it."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Literal

from asap_client._protocol import Records
from asapd.sources.live.device import Device

Role = Literal["leader", "follower"]  # on a sync cable
# Takes events with any field names, `complete_until` and the `clock_reading`. False says to stop.
Send = Callable[[Records, int, int, float], bool]

LONGEST_PERIOD = 0.02  # between two deliveries, even if no client wants any


class Driver(Device):
    """One thread calls `stream`, `read` and `wait` in turn, and each may block for a moment.

    Another calls `obey` and the controls, which alone may make USB requests.
    """

    period: float  # between two deliveries: the step, within the tick and LONGEST_PERIOD
    synchronisation: tuple[bool, str] | None = None  # in a pair: whether it succeeded, and how

    @abstractmethod
    def wait(self) -> None:
        """Sleeps until the next read is worth making."""

    def stream(self, send: Send) -> None:
        """May read, send and wait in a short loop of its own, while events are all that come.

        After each sleep the caches are cold, so every step that it leaves out counts.
        """

    def obey(self) -> None:
        """Makes the camera follow `period` and `wanted`, which have changed."""
