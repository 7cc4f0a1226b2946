from collections.abc import Callable
from typing import final

import numpy as np
import numpy.typing as npt
from typing_extensions import Self

from ._records import Frame, Records

LAYOUT_VERSION: int
ENDED: int
STOPPED: int

def set_event_dtype(dtype: np.dtype[np.void], /) -> None: ...
def open_timer(seconds: float, /) -> int:
    """A descriptor that becomes readable after that time."""

def make_package(
    events: Records, chosen: npt.NDArray[np.bool_], others: tuple[object, ...], /, *figures: float
) -> Package:
    """For a trace: the step, sequence, gamma, dropped, after_gap, three times, and any span."""

@final
class Package:
    @property
    def events(self) -> Records: ...
    @property
    def chosen(self) -> npt.NDArray[np.bool_]: ...
    @property
    def start(self) -> int: ...
    @property
    def end(self) -> int: ...
    @property
    def sequence(self) -> int: ...
    @property
    def gamma(self) -> float: ...
    @property
    def dropped(self) -> int: ...
    @property
    def after_gap(self) -> bool: ...
    @property
    def threshold_step(self) -> int: ...
    @property
    def building_time(self) -> float: ...
    @property
    def delivery_time(self) -> float: ...
    @property
    def latency(self) -> float: ...
    @property
    def imu(self) -> Records: ...
    @property
    def frames(self) -> tuple[Frame, ...]: ...
    @property
    def triggers(self) -> Records: ...

@final
class Sender:
    """While it is not attached to a daemon, it only checks what is written."""

    def __init__(self, width: int, height: int, /) -> None:
        """With 0 and 0, events are checked against the resolution that `write` is given."""
    def write(self, events: Records, resolution: tuple[int, int], /) -> None: ...
    def detach(self) -> None: ...

class Reader:
    _copy: bool
    _spin: bool
    _add_other_streams: Callable[[int], tuple[object, ...]]  # by a package's last timestamp
    _fixed_time: int  # nanoseconds on a simulation's clock, or 0 for the real one

    def __iter__(self) -> Self: ...
    def __next__(self) -> Package: ...
    def receive(self, timeout: float | None = None) -> Package | None: ...
    def report(self, seconds: float) -> None: ...
    def _attach(
        self, ring: int, slot: int, doorbell: int, after_gap: bool = ..., lost: int = ..., /
    ) -> None:
        """Borrows the descriptors. `lost` is added to the first package's `dropped`."""
    def _finish(self) -> None:
        """Feeds back and releases the current package, as asking for the next one would."""
    def _set_senders(self, senders: tuple[Sender, ...], /) -> None:
        """They are told of each package that is taken or finished."""
    def _attach_sender(self, sender: Sender, /, *descriptors: int) -> None:
        """Takes the descriptors over."""
    def _close_sender(self, sender: Sender, /) -> None: ...
    def _take_ready(self) -> Records | None:
        """The next package's bare contents, with no waiting and no feedback."""
    def _clock_line(self) -> tuple[int, float, float] | None:
        """A source time, its host time, and the host's seconds for each microsecond."""
    def _ends_in_gap(self) -> bool: ...
    def _detach(self, forked: bool, /) -> None: ...
    def _snapshot(
        self,
    ) -> tuple[tuple[int, int, int, int, int], tuple[int, int], int, int, int] | None:
        """Counts, resolution, ring state, losses that no package has told of, and `shared`."""

    # A subclass gives these two.
    def _on_notice(self) -> None: ...
    def _on_hang_up(self, timeout: float) -> bool:
        """Called with no daemon and nothing left to take. Returns whether it has attached again."""
