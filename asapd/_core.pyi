"""The C core. Host times are seconds on the monotonic clock; source times are microseconds."""

from typing import final

import numpy as np
import numpy.typing as npt

from asap_client._protocol import Records

SLOT_BYTES: int

_Mask = npt.NDArray[np.bool_]
_PixelMap = npt.NDArray[np.int64]

def keep_inside(events: Records, box: tuple[int, int, int, int], /) -> _Mask: ...
def keep_rested(events: Records, last_kept: _PixelMap, period: int, /) -> _Mask: ...
def keep_supported(events: Records, neighbour_fired: _PixelMap, window: int, /) -> _Mask: ...
def keep_cool(events: Records, booked_until: _PixelMap, interval: int, /) -> _Mask: ...
def sealed_slot() -> int:
    """The descriptor of a new feedback slot, which nobody can resize."""

def count_before(events: Records, time: int, /) -> int: ...
def scatter(
    palette: Records, start: int, spacing: float, counter: int, out: Records, /
) -> None: ...
def are_ordinary(
    events: Records, width: int, height: int, previous: int, step_back: int, /
) -> bool:
    """Whether all are possible events of that sensor, with no longer step back in time."""

def packet_events(data: bytes, /) -> memoryview:
    """The events of an AEDAT4 packet. Damage raises ValueError."""

def packet_rows(identifier: str, widths: bytes, data: bytes, /) -> bytes:
    """The first fields of each table in a packet, packed. One that is left out is 0."""

@final
class Tally:
    earliest: int
    latest: int
    peak: int  # events in the busiest window

    def __new__(cls, first: int, window: int, /) -> Tally: ...
    def add(self, events: Records, /) -> None: ...

@final
class WordDecoder:
    """formats/word_decoder.py names the encodings, and the reasons to stop."""

    time: int | None
    rows_outside: int

    def __new__(
        cls, encoding: int, width: int = ..., height: int = ..., origin: int = ..., /
    ) -> WordDecoder: ...
    def decode(
        self,
        data: bytes | memoryview,
        events: Records,
        triggers: Records,
        elapsed: int,
        slack: int,
        /,
    ) -> tuple[int, int, int, int]:
        """The bytes used, the events and the triggers written, and why it stopped."""
    def forget(self, on_probation: bool, /) -> None: ...
    def copy(self) -> WordDecoder: ...

def serve_routinely(
    writers: tuple[Writer, ...],
    now: float,
    events: Records,
    filtered: int,
    until: int,
    host_time: float,
    pace: float,
    loads: npt.NDArray[np.float32] = ...,
    mean_load: float = ...,
    /,
) -> list[int]:
    """Serves each whose routine holds, and returns the places of the rest."""

def soonest(writers: tuple[Writer, ...], /) -> tuple[float, float, float]:
    """Their first deadline, when one could first send something, and when a routine first ends."""

def cruise_recording(
    crew: tuple[object, ...],
    events: Records,
    origin: int,
    limit: int,
    times: tuple[float, float, float, float],
    pace: float,
    /,
) -> tuple[int, int, float]:
    """Plays tick by tick, up to the timestamp `limit` or a wake-up that is late.

    `times` are when `origin` was played, when the next tick is, its length, and what is late.
    Returns the events served, and the last batch's `until` and `host_time`, or 0 with none.
    """

def cruise_conveyor(
    crew: tuple[object, ...],
    pipe: int,
    page: npt.NDArray[np.int64],
    cells: Records,
    tail: bytes,
    course: tuple[object, ...],
    /,
) -> tuple[bytes, tuple[int, int, int, tuple[int, float], tuple[int, float]] | None]:
    """Serves the notices that end in `tail`. Returns any that it read and left, and a Passage."""

@final
class RateTracker:
    def __new__(cls, window: int, alpha: float, first_highest: float, /) -> RateTracker:
        """The window is in microseconds, and the first r_max in events a window."""
    def measure(self, events: Records, loads: npt.NDArray[np.float32], /) -> float:
        """Writes each event's load, from 0 at r_min to 1 at r_max, and returns their mean."""

@final
class Ranker:
    def __new__(cls, width: int, height: int, /) -> Ranker: ...
    def rank(self, events: Records, out: Records, /) -> None:
        """Copies the events, with each one's rank in a spare byte."""

@final
class Writer:
    """One client's ring. What it knows of the client dates from the last `begin`."""

    source: int
    filtered: int
    thinned: int
    dropped: int  # by the daemon or the driver
    skipped: int  # by the client
    delivered: int
    packages: int
    pending: int  # events in the ring, in no package yet
    waiting: int  # events in packages not taken yet
    pending_chosen: int  # of those, the marked; all of them for a lane that does not mark
    waiting_chosen: int
    waiting_since: float  # when the oldest package not taken yet was sent, or now
    room: int
    capacity: int
    idle: bool  # the client sleeps, and has nothing to take
    busy_size: int
    busy_chosen: int
    busy_since: float
    oldest_born: float  # of the pending events
    last_time: int  # of the last package
    deadline: float  # when the lane needs a turn, even if no events come
    last_offer: float  # when events last came
    until: int  # of the last batch
    covered: int  # where its span ends
    gap_is_untold: bool  # no package has followed the last gap
    gamma: float  # of the last package

    def __new__(
        cls, ring: int, slot: int, doorbell: int, capacity: int, wakes_daemon: bool, seed: int, /
    ) -> Writer:
        """Allocates the ring. The doorbell is borrowed, and must outlive the last `publish`."""
    @staticmethod
    def ring_bytes(capacity: int, /) -> int: ...
    def configure(
        self,
        max_delay: float,
        joins: bool,
        marks: bool = ...,
        ranked: bool = ...,
        aligned: bool = ...,
        /,
    ) -> None: ...
    def set_resolution(self, width: int, height: int, /) -> None: ...
    def begin(
        self, now: float, until: int = ..., host_time: float = ..., pace: float = ..., /
    ) -> bool:
        """Starts a turn, and returns whether there is new feedback. The rest is as in Batch."""
    def new_samples(self, most: int, /) -> list[tuple[int, float, float, int]]:
        """The size, duration, latency and chosen events of each package since, oldest first."""
    def recent_samples(self) -> list[tuple[int, float, float, int]]: ...
    def count_missing(self, filtered: int, lost: int, /) -> None: ...
    def append(self, events: Records, keep: int, choose: int = ..., /) -> None: ...
    def append_by_load(
        self,
        events: Records,
        loads: npt.NDArray[np.float32],
        mean_load: float,
        ceiling: float,
        floor: float,
        /,
    ) -> None: ...
    def thin_pending(self, keep: int, /) -> None: ...
    def cut_by_size(self, size: int, limit: int, /) -> int: ...
    def choose_pending(self, choose: int, /) -> None: ...
    def pending_before(self, time: int, /) -> int: ...
    def discard(self, count: int, is_loss: bool, /) -> None:
        """Forgets the oldest pending events, and counts them as dropped or as thinned."""
    def window_start(self, time: int, period: int, /) -> int: ...
    def cut_by_time(self, period: int, all: bool = ..., limit: int = ..., /) -> None:
        """Cuts the windows with events that are over, or all, if they start before `limit`."""
    def cut_window(self, size: int, start: int, end: int, /) -> bool:
        """Makes one package, perhaps empty. Returns whether the ring had a place for it."""
    def rest_until(self, time: int, /) -> None:
        """Says that nothing will be sent before the source reaches this time."""
    def set_routine(
        self,
        expires: float,
        before: int,
        size: int,
        period: int,
        flush: bool,
        max_wait: float,
        gamma_range: tuple[float, float] | None,
        learns: bool,
        routine: tuple[object, ...],
        /,
    ) -> None:
        """It ends at that host time or that source time, or when `begin` is given a batch."""
    def flush(self) -> None: ...
    def mark_time(self, time: int, /) -> None:
        """Makes an empty package, which brings the other streams' records up to that time."""
    def drop_pending(self) -> None: ...
    def mark_gap(self) -> None: ...
    def publish(self) -> None: ...
    def count_notice(self) -> None: ...
    def finish(self, ended: bool, /) -> None: ...

def inspect_events(
    events: Records, width: int, height: int, previous: int, step_back: int, /
) -> tuple[int, int] | None:
    """The last timestamp, and how many lie more than `step_back` before the one that they follow.

    None if some event is impossible: outside the sensor, or with an absurd time or polarity.
    """

def store_copied(page: npt.NDArray[np.int64], position: int, /) -> None:
    """Into its first field, and only after all that this thread has read and written."""

def copy_events(events: Records, cells: Records, first: int, /) -> None:
    """Whatever their fields are named. numpy's ways are several times as slow for a few."""

def memory_file() -> int:
    """os.memfd_create, which some Pythons lack."""
