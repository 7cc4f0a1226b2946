"""A USB camera as its own process sees it."""

from abc import abstractmethod
from typing import Literal

from asapd.sources.live.device import Device

Role = Literal["leader", "follower"]  # on a sync cable

LONGEST_PERIOD = 0.02  # between two deliveries, even if no client wants any


class Driver(Device):
    """One thread calls `read` and `wait` in turn, and each may block for a moment.

    After each sleep the caches are cold, so every step of `read` counts. Its events' fields may
    have any names. Another thread calls `obey` and the controls, which alone may make USB requests.
    """

    period: float  # between two deliveries: the step, within the tick and LONGEST_PERIOD
    synchronisation: tuple[bool, str] | None = None  # in a pair: whether it succeeded, and how

    @abstractmethod
    def wait(self) -> None:
        """Sleeps until the next read is worth making."""

    def obey(self) -> None:
        """Makes the camera follow `period` and `wanted`, which have changed."""
