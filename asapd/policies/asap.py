"""The two laws of ASAP (Tapia et al., 2022). The per-event half of the γ law is in kernels.h."""

import math
from typing import TypeVar

from asap_client import Asap
from asapd.policies.phi import PHIS
from asapd.policies.rule import Pacing, Plan, Rule, Sample
from asapd.policies.size_table import SizeTable

_SHARE_OF_MAX_WAIT = 0.25  # for a backlog: the rest is for filling a package, and for peaks
_LONGEST_SLACK = 0.025  # so that a long max_wait loses nothing to the default max_delay

Number = TypeVar("Number", int, float)


def clamp(value: Number, least: Number, most: Number) -> Number:
    """Several times as quick as min and max, and this runs for every feedback."""
    return least if value < least else most if value > most else value


class SizeLaw:
    """s = A·Φ(t) + B, with A and B such that the bounds of t give the bounds of s."""

    def __init__(self, policy: Asap) -> None:
        if policy.phi not in PHIS:
            raise ValueError(f"no Φ is named {policy.phi!r}: this daemon has {', '.join(PHIS)}")
        self._policy = policy
        self._phi = PHIS[policy.phi](policy)
        highest = self._phi(policy.time_max)
        rise = highest - self._phi(policy.time_min)
        if not 0 < rise < math.inf:
            raise ValueError(f"Φ {policy.phi!r} does not rise from time_min to time_max")
        self.scale = (policy.size_max - policy.size_min) / rise  # A
        self.offset = policy.size_max - self.scale * highest  # B

    def exact(self, time: float) -> float:
        policy = self._policy
        return self.scale * self._phi(clamp(time, policy.time_min, policy.time_max)) + self.offset

    def size(self, time: float) -> int:
        policy = self._policy
        if time <= policy.time_min:  # where rounding error could lift the ceiling by one
            return policy.size_min
        return clamp(math.ceil(self.exact(time)), policy.size_min, policy.size_max)


def gamma_ceiling(policy: Asap, time: float) -> float:
    """γ̂: the share kept at the lowest event rate, which falls as the algorithm slows."""
    slowness = (time - policy.time_min) / (policy.time_max - policy.time_min)
    ceiling = policy.gamma_max - slowness * (policy.gamma_max - policy.gamma_min)
    return clamp(ceiling, policy.gamma_min, policy.gamma_max)


class AsapRule(Rule):
    """With a `max_wait`, core/lanes/backlog.h also guards against a backlog."""

    def __init__(self, policy: Asap, pacing: Pacing) -> None:
        # Until the first feedback, or a slow client would start behind many tiny packages.
        plan = Plan(pacing.tick, one_in_flight=True, largest=policy.size_max, learns=True)
        # Without a real time to wait in, only the end of the recording sends an unfinished package.
        if policy.max_wait is not None and not pacing.lossless:
            plan.max_wait = policy.max_wait
            plan.guard_slack = min(plan.max_wait * _SHARE_OF_MAX_WAIT, _LONGEST_SLACK) + pacing.tick
        plan.gamma_floor = policy.gamma_min
        gamma_range = policy.gamma_max - policy.gamma_min
        plan.ceiling_slope = -gamma_range / (policy.time_max - policy.time_min)
        plan.ceiling_at_zero = policy.gamma_max - plan.ceiling_slope * policy.time_min
        super().__init__(plan)
        self.largest_package = policy.size_max
        self._policy = policy
        self._size_law = SizeLaw(policy)
        self._table = SizeTable(self._size_law.size, policy.time_min, policy.time_max)
        self._follow(policy.time_min)

    def learn(self, samples: list[Sample]) -> None:
        self._follow(time := samples[-1][1])
        self.plan.one_in_flight = False
        # Another Φ may not rise everywhere, and must not be asked about times that never came.
        if self._policy.phi == "atan":
            self._table.note(time)
            self.plan.sizes = self._table.sizes

    def _follow(self, time: float) -> None:
        self.plan.size = self._size_law.size(time)
        self.plan.gamma_ceiling = gamma_ceiling(self._policy, time)
