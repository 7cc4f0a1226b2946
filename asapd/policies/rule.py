"""What a policy is to a lane: it learns from feedback, and gives a plan for each batch."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from asap_client._protocol import Records

ALL = 2**62

Sample = tuple[
    int, float, float, int
]  # a package's size, processing time, latency and chosen events


@dataclass(frozen=True)
class Pacing:
    tick: float
    lossless: bool = False  # the source waits for the slowest client


class LaneState(Protocol):
    capacity: int  # of its ring, in events
    pending: int  # events admitted, and in no package yet
    waiting: int  # events in packages that the client has not taken
    busy_size: int  # events that the client is working on
    busy_since: float
    # Of those three, the events that are marked as chosen: all, unless the policy marks.
    pending_chosen: int
    waiting_chosen: int
    busy_chosen: int
    last_offer: float  # when it was last offered events
    delivered: int  # events that it has taken
    idle: bool  # it has taken everything, and is waiting for more


@dataclass(slots=True)
class Plan:
    """The steps of a lane's turn, in order."""

    keep: int = ALL  # of the batch, chosen as the policy says
    gamma_range: tuple[float, float] | None = None  # or by the γ law, from its ceiling and floor
    choose: int = ALL  # of those kept, to mark
    keep_pending: int = ALL  # of all the pending events
    choose_pending: int = ALL  # of those, to mark afresh
    size: int = 0  # cut full packages of this size
    period: int = 0  # or windows of this many microseconds
    only_latest: bool = False  # of which a client that is late gets just the one that ends now
    flush: bool = False  # then send what is left
    max_wait: float = math.inf  # or send it at this age, if the client is idle
    package_limit: int = ALL  # but make no more packages than this


class Routine(NamedTuple):
    """When `plan` would give the standing plan and `learn` would leave it, so neither is called.

    The rule is still asked several times a second, and then learns from the newest samples.
    """

    while_idle: bool = False  # only while the client is found waiting for more
    most_events: int = ALL  # pending and offered
    most_size: int = 0  # of a package whose feedback can be passed over
    most_time: float = 0.0  # which it must stay under
    answers: Records | None = None  # or feedback picks the size and `most_events` from here
    ceiling_at_zero: float = 1.0  # and γ's ceiling from this line
    ceiling_slope: float = 0.0


class Rule:
    largest_package = 0  # that the ring must be able to hold, if the policy names one
    joins = False  # the client takes all that is ready as one package
    least_max_delay = 0.0
    samples_wanted = 0  # how many of the newest samples `learn` needs

    def __init__(self, plan: Plan) -> None:
        self.standing_plan = plan
        self.warning: str | None = None  # for the client, which is told once

    def learn(self, samples: list[Sample]) -> None:
        """Takes the feedback that has come since the last call, oldest first."""

    def plan(self, lane: LaneState, offered: int, now: float) -> Plan:
        return self.standing_plan

    def routine(self) -> Routine | None:
        """Asked after a turn. A rule that has `learn` or `plan` must say when they can rest."""
        return None


def one_in_flight(lane: LaneState) -> int:
    """The package limit of a lane that waits for feedback before it sends more."""
    return 0 if lane.waiting or lane.busy_size else 1
