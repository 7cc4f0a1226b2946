"""What every file format and every device gives to a source."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from asap_client import EVENT_DTYPE, IMU_DTYPE, TRIGGER_DTYPE, Calibration, Frame
from asap_client._protocol import Records

NO_EVENTS: Records = np.empty(0, EVENT_DTYPE)
NO_IMU: Records = np.empty(0, IMU_DTYPE)
NO_TRIGGERS: Records = np.empty(0, TRIGGER_DTYPE)

# Bounds the memory of playback, whatever the size of a file's own packets.
MAX_CHUNK_EVENTS = 65536
LARGEST_SIDE = 8192  # of a live sensor


@dataclass(slots=True)
class Chunk:
    """The next stretch of a recording, in contiguous arrays that the receiver may keep.

    Other streams come no later than the events of their time, where the format allows it.
    """

    events: Records = field(default_factory=lambda: NO_EVENTS)
    imu: Records = field(default_factory=lambda: NO_IMU)
    triggers: Records = field(default_factory=lambda: NO_TRIGGERS)
    frames: tuple[Frame, ...] = ()
    progress: float = 0.0  # the share of the file read so far
    after_gap: bool = False  # something was lost between the last chunk and this one


class Reader(Protocol):
    def __call__(self, start: int | None = None) -> Iterator[Chunk]:
        """Each call reads afresh. What precedes the timestamp `start` may be left out, or not.

        A reset of the clock is never skipped, nor the last event before it.
        """


class CannotSeek(Exception):
    """A file can only be read from its beginning, perhaps as it is not in the order of time."""


class Index(Protocol):
    """Reads any window of a recording without what comes before it, or raises CannotSeek."""

    def span(self, stream: str) -> tuple[int, int] | None:
        """Its least timestamp and the one after its greatest, unless it is empty."""

    def window(self, stream: str, start: int, end: int) -> Iterator[Chunk]:
        """At least its records with start <= t < end, in the file's order.

        They are not checked against the sensor. The receiver may keep events that it can write to.
        """


def no_index() -> Index:
    raise CannotSeek


@dataclass(frozen=True)
class Recording:
    format: str
    resolution: tuple[int, int]
    streams: tuple[str, ...]  # of "events", "imu", "frames", "triggers"
    read: Reader
    model: str | None = None  # of the camera, if the file says
    serial: str | None = None
    calibration: Calibration | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # the camera's, as it was recorded
    index: Callable[[], Index] = no_index  # making it may take a pass over the file
    colour_filter: str | None = None  # its four pixels, clockwise from the top left, as RGBG
