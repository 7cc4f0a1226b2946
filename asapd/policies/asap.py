"""The two laws of ASAP (Tapia et al., 2022). The per-event half of the γ law is in kernels.h."""

import math
from dataclasses import replace
from typing import TypeVar

from asap_client import Asap
from asapd.policies.answers import Answers
from asapd.policies.backlog import BacklogGuard
from asapd.policies.phi import PHIS
from asapd.policies.rule import ALL, LaneState, Pacing, Plan, Routine, Rule, Sample, one_in_flight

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
    samples_wanted = 1

    def __init__(self, policy: Asap, pacing: Pacing) -> None:
        # Without a real time to wait in, only the end of the recording sends an unfinished package.
        max_wait = math.inf if policy.max_wait is None or pacing.lossless else policy.max_wait
        super().__init__(Plan(max_wait=max_wait, package_limit=1))
        self.largest_package = policy.size_max
        self._policy = policy
        self._size_law = SizeLaw(policy)
        self._is_holding = False  # events that the law would have cut
        self._guard = None
        if max_wait < math.inf:
            self._guard = BacklogGuard(policy.size_max, max_wait, pacing.tick)
        # Another Φ may not rise everywhere, and must not be asked about times that never came.
        self._answers = Answers(self._decide) if policy.phi == "atan" else None
        self._follow(policy.time_min)

    def learn(self, samples: list[Sample]) -> None:
        self._follow(samples[-1][1])
        self.standing_plan.package_limit = ALL

    def plan(self, lane: LaneState, offered: int, now: float) -> Plan:
        plan, guard = self.standing_plan, self._guard
        if plan.package_limit != ALL:  # or a slow client would start behind many tiny packages
            plan.package_limit = one_in_flight(lane)
        elif guard:
            was_holding, self._is_holding = self._is_holding, False
            guard.watch(lane, now, is_holding=was_holding)
            if guard.is_active:
                return self._guarded_plan(guard, lane, offered, now)
            room = guard.routine_events(plan.size, self._time) - lane.waiting
            # One that has cleared its queue at once is quicker than it reports.
            if lane.pending + offered > room and not (was_holding and lane.idle):
                self._is_holding = True
                return replace(plan, package_limit=max(int(room / plan.size), 0))
        return plan

    def routine(self) -> Routine | None:
        policy, plan, guard = self._policy, self.standing_plan, self._guard
        if plan.package_limit != ALL or self._is_holding or (guard and not guard.is_at_rest):
            return None
        most_events = int(min(self._most_events(plan.size, self._time), ALL))
        if not self._answers:
            return Routine(bool(guard), most_events)
        self._answers.note(self._time, policy.time_min, policy.time_max)
        slope = (policy.gamma_min - policy.gamma_max) / (policy.time_max - policy.time_min)
        at_zero = policy.gamma_max - slope * policy.time_min
        return Routine(bool(guard), most_events, 0, 0.0, self._answers.table, at_zero, slope)

    def _decide(self, time: float) -> tuple[int, float]:
        size = self._size_law.size(time)
        return size, self._most_events(size, time)

    def _most_events(self, size: int, time: float) -> float:
        return self._guard.routine_events(size, time) if self._guard else ALL

    def _guarded_plan(self, guard: BacklogGuard, lane: LaneState, offered: int, now: float) -> Plan:
        by_law = self.standing_plan
        plan = Plan(size=self._policy.size_max, max_wait=by_law.max_wait)
        share = 1.0
        if by_law.gamma_range and offered:
            ceiling, floor = by_law.gamma_range
            share = clamp(guard.room(lane, now) / offered, floor, ceiling)
            plan.gamma_range = (share, floor)
        ready = lane.pending + offered * share
        plan.flush = by_law.size <= ready < plan.size and guard.is_client_nearly_free(lane, now)
        return plan

    def _follow(self, time: float) -> None:
        policy, plan = self._policy, self.standing_plan
        self._time = time
        plan.size = self._size_law.size(time)
        if policy.gamma_min < 1:
            plan.gamma_range = (gamma_ceiling(policy, time), policy.gamma_min)
