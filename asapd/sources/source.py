"""What the serving loop asks of a source."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from asap_client import Calibration
from asap_client._protocol import Records
from asapd._core import Intake
from asapd.sources.thresholds import Thresholds

MAX_BATCH_EVENTS = 2**18  # a quarter of the smallest ring, and as in core/batch.h


class Batch(NamedTuple):
    events: Records
    until: int  # in the source's microseconds: no later batch has events before it
    host_time: float  # when the source's clock read `until`
    pace: float = 1.0  # the host's seconds for one of the source's
    lost: int = 0  # events that are known to have been dropped before it
    after_gap: bool = False
    # The other streams, as they lie in their rings.
    imu: Records | bytes | None = None
    frames: bytes | None = None
    triggers: Records | bytes | None = None


class Source(ABC):
    description: str
    resolution = (0, 0)
    streams: tuple[str, ...] = ("events",)
    trouble: str | None = None  # why there are no events, if there cannot be any
    calibration: Calibration | None = None  # its own, if it states one
    thresholds: Thresholds | None = None  # if it may be a camera
    out_of_order = 0  # times that the source's clock has stepped back
    unwanted_events = 0  # those that it put in no batch, since there was no client
    sheds = 0  # times that it has shed a backlog, when asked to or by itself
    ended = False
    due = 0.0  # when `poll` next has something
    behind = False  # what is due has not all been given yet
    batch_limit = MAX_BATCH_EVENTS  # events that can be served in a short turn
    doorbell: int | None = None  # a descriptor; when it is readable, `poll` is due at once
    intake: Intake | None = None  # if another process fills it: the loop then takes from it too

    @abstractmethod
    def poll(self, now: float) -> Batch | None:
        """Everything up to now, without blocking. None while the source's time is unknown."""

    def shed(self, now: float, age: float) -> None:  # noqa: B027 - optional
        """Drops all but about a batch of a backlog of that age, as cheaply as it can."""

    def overload_warning(self) -> str:
        return f"{self.description} gives more than the daemon can carry"

    def slack(self) -> float:
        """How long it can be left unread without losing anything."""
        return 0.0

    def work_ahead(self) -> None:  # noqa: B027 - optional
        """Called after the clients are served, for work that would delay them in `poll`."""

    def want(self, streams: frozenset[str]) -> None:  # noqa: B027 - optional
        """Says which other streams some client has asked for. The rest need not be given."""

    def set_step(self, seconds: float) -> None:  # noqa: B027 - optional
        """No client needs events in finer steps than this. It is infinite with no client."""

    def facts(self) -> dict[str, Any]:
        """For the status. `dropped` counts the events that were lost before any lane."""
        return {**dict.fromkeys(("model", "serial", "link_megabits")), "dropped": 0, "warnings": []}

    @property
    def setting_names(self) -> list[str]:
        return []

    def read_settings(self) -> dict[str, Any]:
        """It may block, as may `change_settings`. Neither is for the serving thread."""
        return {}

    def change_settings(self, changes: dict[str, Any]) -> None:  # noqa: B027 - optional
        """Takes only `setting_names`. Changes all of them, or none and raises ValueError."""

    def raise_thresholds(self, step: int, epoch: int) -> None:  # noqa: B027 - optional
        """It may block too. Nothing changes if `thresholds.epoch` has moved on."""

    @abstractmethod
    def close(self) -> None: ...
