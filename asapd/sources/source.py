"""What the serving loop asks of a source."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from asap_client import Calibration, Frame
from asap_client._protocol import Records
from asapd._core import RateTracker, Writer

MAX_BATCH_EVENTS = 2**18  # a quarter of the smallest ring


@dataclass(slots=True)
class Batch:
    events: Records
    until: int  # in the source's microseconds: no later batch has events before it
    host_time: float  # when the source's clock read `until`
    pace: float = 1.0  # the host's seconds for one of the source's
    lost: int = 0  # events that the driver is known to have dropped
    filtered: int = 0  # events that the filters have taken out
    after_gap: bool = False
    imu: Records | None = None
    triggers: Records | None = None
    frames: tuple[Frame, ...] = ()
    ranked: Records | None = None  # the same events with their ranks, if some lane needs those
    usual_age: float | None = None  # while the daemon catches up: a batch's age before its stall


class Crew(NamedTuple):
    """What C needs to serve the lanes by their routines."""

    writers: tuple[Writer, ...]
    interruption: int  # a descriptor: when it is readable, the cruise ends
    tracker: RateTracker | None  # if some lane thins by the load
    loads: npt.NDArray[np.float32]


class Cruise(NamedTuple):
    events: int = 0  # served
    last: Batch | None = None  # without its events


class Source(ABC):
    description: str
    resolution = (0, 0)
    streams: tuple[str, ...] = ("events",)
    trouble: str | None = None  # why there are no events, if there cannot be any
    calibration: Calibration | None = None  # its own, if it states one
    out_of_order = 0  # times that the source's clock has stepped back
    unwanted_events = 0  # those that it put in no batch, since there was no client
    ended = False
    due = 0.0  # when `poll` next has something
    behind = False  # the last batch was cut short, and the rest is due now
    doorbell: int | None = None  # a descriptor; when it is readable, `poll` is due at once

    @abstractmethod
    def poll(self, now: float) -> Batch | None:
        """Everything up to now, without blocking. None while the source's time is unknown."""

    def cruise(self, crew: Crew, now: float) -> Cruise | None:
        """Waits for batches and serves them in C, until one needs `poll`. None if it cannot begin.

        It goes by the real clock, and sets `due`.
        """
        return None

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
        unknown = dict.fromkeys(("model", "serial", "link_megabits"))
        return {**unknown, "dropped": 0, "overloaded": False, "warnings": []}

    @property
    def setting_names(self) -> list[str]:
        return []

    def read_settings(self) -> dict[str, Any]:
        """It may block, as may `change_settings`. Neither is for the serving thread."""
        return {}

    def change_settings(self, changes: dict[str, Any]) -> None:  # noqa: B027 - optional
        """Takes only `setting_names`. Changes all of them, or none and raises ValueError."""

    @abstractmethod
    def close(self) -> None: ...
