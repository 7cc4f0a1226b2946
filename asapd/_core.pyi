"""The C core. Host times are seconds on the monotonic clock; source times are microseconds."""

from collections.abc import Callable, Iterable
from typing import Any, final

import numpy as np
import numpy.typing as npt

from asap_client._protocol import Records

SLOT_BYTES: int

_Sample = tuple[int, float, float, int]
_Cells = Records | bytes | None  # of 16 bytes each, whatever their fields are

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
class Kernel:
    """A built-in filter. core/filters/filters.h says what each one's table and values are."""

    table: Any

    def __new__(cls, name: str, table: npt.NDArray[Any] | None, /, *values: int) -> Kernel: ...

@final
class Selection:
    """The events that some filters leave, with their loads and ranks if a lane needs those."""

    tracker: RateTracker | None
    ranker: Ranker | None

    def __new__(cls, parent: Selection = ..., /) -> Selection: ...
    def set_filters(
        self, filters: Iterable[Kernel | Callable[[bytes], npt.NDArray[np.bool_] | None]], /
    ) -> None: ...
    def run(self, events: Records, /) -> bytearray: ...

@final
class Writer:
    """One client's ring. What it knows of the client dates from the last turn, or `begin`."""

    source: int
    filtered: int
    thinned: int
    dropped: int  # by the daemon or the driver
    skipped: int  # by the client
    shared: int
    delivered: int
    packages: int
    pending: int  # events in the ring, in no package yet
    waiting: int  # events in packages not taken yet
    capacity: int
    resolution: tuple[int, int]
    busy_size: int
    reports: int
    busy_since: float
    gap_is_untold: bool  # no package has followed the last gap
    has_split: bool  # some window of this policy was too large for the ring
    gamma: float  # of the last package

    def __new__(
        cls, ring: int, slot: int, doorbell: int, capacity: int, wakes_daemon: bool, seed: int, /
    ) -> Writer:
        """Allocates the ring. The doorbell is borrowed, and must outlive the last turn."""
    @staticmethod
    def ring_bytes(capacity: int, /) -> int: ...
    def set_resolution(self, width: int, height: int, /) -> None: ...
    def begin(self, now: float, /) -> None: ...
    def new_samples(self, most: int, /) -> list[_Sample]:
        """The size, duration, latency and chosen events of each package since, oldest first."""
    def recent_samples(self) -> list[_Sample]: ...
    def set_threshold_step(self, step: int, since: float, /) -> None: ...
    def count_notice(self) -> None: ...
    def finish(self, ended: bool | None, /) -> None:
        """Drops what is pending, and tells the client whether the source has ended, unless None."""

class Lane:
    """A subclass has `learn`, which gives a new plan, or None if the lane has failed."""

    writer: Writer
    reads_spans: bool
    deadline: float  # when it needs a turn, even if no events come

    def __init__(
        self,
        writer: Writer,
        other_writers: tuple[Writer | None, ...],
        selection: Selection,
        region: tuple[int, int, int, int] | None,
        /,
    ) -> None: ...
    def select_from(self, selection: Selection, /) -> None: ...
    def configure(self, plan: object, max_delay: float, /, *flags: bool) -> None:
        """For a new policy. The flags are: joins, marks, ranked, aligned and latest."""
    def set_members(self, members: Iterable[Lane], /) -> None:
        """Makes it a pool's lane. The members are served through it, and not by themselves."""
    def can_take_more(self, now: float, /) -> bool: ...
    def is_holding(self) -> bool: ...
    def send_the_rest(self, now: float, /) -> None: ...
    def histograms(self) -> dict[str, Any]:
        """Of every package's latency and processing time, as apps/status/histogram.py has them."""
    def take_worst(self) -> tuple[float, float]:
        """The longest latency and processing time since the last call."""

@final
class Lanes:
    """The lanes of one source."""

    events: int  # that it has given or lost, in all
    is_published: bool  # by a client, so its events are old when they come
    on_records: Callable[[bytes, bytes, bytes], None] | None  # gets the other streams of a batch

    def ages(self) -> list[tuple[float, float]]:
        """For each recent batch: its oldest event's age, and the time since the one before."""

    def __new__(cls, tick: float, /) -> Lanes: ...
    def set(self, lanes: Iterable[Lane], /) -> None: ...
    def serve(self, batch: tuple[Any, ...], behind: bool, now: float, /) -> None: ...
    def revisit(self, lanes: Iterable[Lane], now: float, /) -> None:
        """Gives those lanes a turn with no new batch."""
    def soonest(self) -> tuple[float, float]:
        """Their first deadline, and when one could first send something."""
    def expect_turn(self, time: float, /) -> None:
        """A batch that is served much later than this has waited through a stall."""

@final
class ClockMap:
    is_set: bool
    offset: float  # the host's time at timestamp 0
    steps_back: int
    newest: int
    last_arrival: float

    def __new__(cls, longest_unseen_wait: float = ..., /) -> ClockMap: ...
    def observe(self, timestamp: int, arrival: float, is_backlog: bool = ..., /) -> None: ...

class Sender:
    lost: int  # these two are for the next notice
    flags: int

    def __init__(self, memory: Records, pipe: int, /) -> None: ...
    def send(
        self, events: Records, until: int, reading: tuple[int, float], /, *others: _Cells
    ) -> int:
        """Returns how many cells they take."""

@final
class Intake:
    after_gap: bool  # for the next batch
    complete_until: int
    transit_time: float
    batch_limit: int  # these two are for `wait_and_serve`
    patience: float

    waiting: int  # cells that have been fetched
    behind: bool
    is_pipe_full: bool
    is_closed: bool
    width: int
    height: int
    period: int  # these three are of a client that publishes: core/intake/stage.h has them
    finished: int
    has_work: bool
    first_removed: tuple[int, int, int]  # t, x and y

    heard: int  # notices; the rest are totals too
    taken: int  # events
    lost: int
    unwanted: int
    removed: int
    nonsense: int  # notices
    overflows: int
    sheds: int
    steps_back: int

    def __new__(
        cls,
        memory: Records,
        pipe: int,
        resolution: tuple[int, int],
        clock: ClockMap,
        /,
        *rings: Writer,
    ) -> Intake:
        """A client is dated by its own ring, and the one in which its packages are cut."""
    def fetch(self) -> None: ...
    def take(
        self, events: Records, now: float, /
    ) -> tuple[int, int, float, float, int, bool, bytes | None, bytes | None, bytes | None] | None:
        """Fills some of `events`. Gives their number, and the rest of a Batch."""
    def skip(self, keep: int, /) -> int:
        """Drops all but the newest events that wait, and returns how many."""

def wait_and_serve(
    timeout: float, descriptors: tuple[int, ...], intakes: tuple[tuple[Lanes, Intake], ...], /
) -> list[int]:
    """Returns the descriptors that are readable, once one is or the time is up.

    It also returns when a lane's deadline comes, or an intake is behind, closed or silent.
    """

def copy_events(events: Records, cells: Records, first: int, /) -> None:
    """Whatever their fields are named. numpy's ways are several times as slow for a few."""

def memory_file(size: int, /) -> int:
    """The descriptor of memory that nobody can resize, and that takes room only as it is used."""
