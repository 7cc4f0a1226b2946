"""What a live source asks of a camera's driver."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from asap_client import Calibration
from asapd.base.chunk import Chunk
from asapd.sources.thresholds import Scale


class DeviceError(Exception):
    """The device cannot be opened, or has gone. The message is one line, and says what to do."""


class DeviceAwayError(DeviceError):
    """Opening it waits until it is there, so the next try needs no pause."""


class DeviceEndedError(DeviceError):
    """It can never come back. The daemon ends, with this as its error if it `has_failed`."""

    def __init__(self, message: str, *, has_failed: bool) -> None:
        super().__init__(message)
        self.has_failed = has_failed


def why_not_opened(what: object, error: BaseException) -> str:
    """For an error that the driver did not foresee."""
    if isinstance(error, ImportError):
        return f"the driver cannot be loaded ({error}): install the system package that has it"
    return f"{what} cannot be opened: {error!r}"


@dataclass(frozen=True)
class Control:
    """A setting of a device. `set` raises ValueError for a value that it cannot take."""

    get: Callable[[], Any]
    set: Callable[[Any], None]


class Device(ABC):
    """Opening, its controls and `close` may block: they run on another thread, between reads."""

    name: str
    resolution: tuple[int, int]
    streams: tuple[str, ...] = ("events",)
    model: str | None = None
    serial: str | None = None
    link_megabits: int | None = None  # a second
    calibration: Calibration | None = None  # if it brings its own, at any time
    warnings: tuple[str, ...] = ()  # for the log and the status
    relief: tuple[str, ...] = ()  # its settings that make it send less
    threshold_scales: Mapping[str, Scale] = {}  # its settings that are contrast thresholds

    # The daemon sets these two.
    wanted: frozenset[str] = frozenset()  # the other streams that some client has asked for
    step = 0.0  # no client needs events in finer steps than this

    lost_events = 0  # in all, where the driver can count them
    overflows = 0  # times that the driver dropped data, whether or not it knows how much
    sheds = 0  # times that it dropped a backlog by itself, and marked the next chunk
    gaps = 0  # times that a camera behind this device was away
    clock_restarts = 0  # times that its clock was set anew, if timestamps do not show it

    transit_time = 0.02  # how long after its time an event may still arrive, in a silence
    complete_until: int | None = None  # no earlier event will come; it replaces `transit_time`
    # A recent timestamp and its time on the host's clock, if arrival times would be too late.
    clock_reading: tuple[int, float] | None = None
    # If its clock never pauses: how long events can wait where `read` does not see them.
    longest_unseen_wait = 0.0
    longest_silence = math.inf  # without any chunk, even an empty one; then it is opened again
    slack = math.inf  # how long its buffers last unread, if that may be short
    doorbell: int | None = None  # a descriptor that is readable when `read` has something
    is_thread_safe = False  # `read` may run while a control does

    @abstractmethod
    def read(self) -> Chunk | None:
        """What has arrived, or the next part of it. It never blocks, and None means nothing."""

    def shed(self, seconds: float) -> bool:
        """May drop that much of its backlog without reading it. Returns whether it did."""
        return False

    def controls(self) -> dict[str, Control]:
        return {}

    def close(self) -> None:  # noqa: B027 - optional
        pass
