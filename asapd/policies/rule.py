"""What a policy is to a lane: it learns from feedback, and gives a plan for each batch."""

import math
from dataclasses import dataclass
from typing import Protocol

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


def one_in_flight(lane: LaneState) -> int:
    """The package limit of a lane that waits for feedback before it sends more."""
    return 0 if lane.waiting or lane.busy_size else 1
