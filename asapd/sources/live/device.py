"""What a live source asks of a camera's driver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from asapd.base.chunk import Chunk


class DeviceError(Exception):
    """The device cannot be opened, or has gone. The message is one line, and says what to do."""


@dataclass(frozen=True)
class Control:
    """A setting of a device. `set` raises ValueError for a value that it cannot take."""

    get: Callable[[], Any]
    set: Callable[[Any], None]


class Device(ABC):
    name: str
    resolution: tuple[int, int]
    streams: tuple[str, ...] = ("events",)
    wanted: frozenset[str] = frozenset()  # the other streams that some client has asked for
    lost_events = 0  # in all, where the driver can count them
    overflows = 0  # times that the driver dropped data, whether or not it knows how much
    gaps = 0  # times that a camera behind this device was away
    transit_time = 0.02  # how long after its time an event may still arrive, in a silence
    # A recent timestamp and its time on the host's clock, if arrival times would be too late.
    clock_reading: tuple[int, float] | None = None

    @abstractmethod
    def read(self) -> Chunk | None:
        """What has arrived, or the next part of it. It never blocks, and None means nothing."""

    def controls(self) -> dict[str, Control]:
        return {}

    def close(self) -> None:  # noqa: B027 - optional
        pass
