"""What a policy is to a lane: it learns from feedback, and leaves a plan for the turns between."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

# A package's size, processing time, latency and chosen events.
Sample = tuple[int, float, float, int]


@dataclass(frozen=True)
class Pacing:
    tick: float
    lossless: bool = False  # the source waits for the slowest client


@dataclass(frozen=True)
class Delay:
    """What the earlier stages of a chain do to the events that reach a lane."""

    usual: float  # their age
    high: float  # which few exceed
    interval: float  # few batches come sooner than this after the last
    shares: Callable[[], str]  # how long each stage takes


@dataclass(slots=True)
class Plan:
    """core/lanes/lane.h carries it out. Durations are in seconds."""

    tick: float

    # How to cut.
    size: float = 0  # full packages of this size
    period: int = 0  # or windows of this many microseconds
    flush: bool = False  # then send what is left
    max_wait: float = math.inf  # or send it at this age, if the client is idle
    one_in_flight: bool = False  # but send a package only when the last has been fed back
    largest: int = 0  # the size of a package that has to take in a backlog

    # When to learn. Feedback that is within both bounds, and fits the cost, may wait a little.
    learns: bool = False
    usual_size: float = 0
    usual_time: float = 0

    # Asap. Feedback that is in the table picks the size from it, and γ's ceiling from the line.
    gamma_ceiling: float = 1
    gamma_floor: float = 1
    sizes: npt.NDArray[np.uint32] | None = None
    ceiling_at_zero: float = 1
    ceiling_slope: float = 0
    guard_slack: float = 0  # the work that a backlog may hold beyond a package; 0 for no guard

    # Latest.
    latest: bool = False  # a client that is late gets just the window that ends now
    catch_up: int = 0  # one that keeps up also gets so many that have closed before it

    # Budget, where `size` is S. policies/learner.py describes the figures.
    rations: bool = False
    fixed_cost: float = 0
    event_cost: float = 0
    unchosen_weight: float = 0
    trusted_size: float = 0
    is_probing: bool = False
    most_events: float = math.inf
    target: float = 0


class Rule:
    largest_package = 0  # that the ring must be able to hold, if the policy names one
    joins = False  # the client takes all that is ready as one package
    least_max_delay = 0.0
    samples_wanted = 1  # how many of the newest samples `learn` needs

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.warning: str | None = None  # for the client, which is told once

    def learn(self, samples: list[Sample]) -> None:
        """Takes the feedback that has come since the last call, oldest first."""

    def allow_for_delay(self, delay: Delay) -> None:
        """Called often, for a lane of a published stream."""
