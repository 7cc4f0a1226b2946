"""Budget: admit what the client can finish in time, and let it take all of that at once."""

from asap_client import Budget
from asap_client._protocol import LARGEST_PACKAGE
from asapd.base.text import duration
from asapd.policies.learner import HEADROOM, Learner
from asapd.policies.rule import LaneState, Pacing, Plan, Routine, Rule, Sample, one_in_flight

RELEASE_PIECES = 64  # events held back go out in pieces, so that only the stale ones are skipped


def admission(room: float, until_free: float, span: float) -> int:
    """The share of `room` for a batch of `span` seconds: as much as each that is still to come."""
    return round(max(room, 0) / (until_free // span + 1))


class BudgetRule(Rule):
    joins = True
    samples_wanted = 8

    def __init__(self, policy: Budget, pacing: Pacing) -> None:
        super().__init__(Plan(flush=True))
        self.least_max_delay = 2 * policy.latency
        self._budget = policy.latency
        self._pacing = pacing
        self._learner = Learner(policy.latency, pacing.tick, marks=policy.mark)
        self._largest = LARGEST_PACKAGE  # that the ring allows

    def learn(self, samples: list[Sample]) -> None:
        learner = self._learner
        for size, time, _, chosen in samples:
            learner.learn(size, chosen, time)
        if learner.is_hopeless and not self.warning:
            self.warning = self._advice(learner.fixed)

    def routine(self) -> Routine | None:
        learner = self._learner
        if self._pacing.lossless or not learner.ignored_size:
            return None
        return Routine(True, self._size(), learner.ignored_size, learner.ignored_time)

    def _size(self) -> int:
        return int(min(self._learner.size, self._largest))

    def _advice(self, fixed_cost: float) -> str:
        period = float(f"{fixed_cost * (1 + HEADROOM):.2g}")
        return (
            f"Budget({self._budget:g}) cannot be met: even one event takes {duration(fixed_cost)}, "
            f"and no thinning shortens that. Latest({period:g}) suits a cost that is constant. "
            "Otherwise, raise the budget."
        )

    def plan(self, lane: LaneState, offered: int, now: float) -> Plan:
        learner = self._learner
        self._largest = min(lane.capacity // 4, LARGEST_PACKAGE)
        size = self._size()
        can_hold = lane.pending + offered <= self._largest  # or the ring would overflow
        is_probing = learner.is_probing and size < self._largest and can_hold
        if self._pacing.lossless or (
            is_probing and (lane.pending or lane.waiting + offered > size)
        ):
            return Plan(size=size, flush=True, package_limit=one_in_flight(lane))
        # What is published cannot be taken back. So while the cost of the client's package is in
        # doubt, events are held, and thinned once its feedback is in.
        if lane.busy_size > learner.trusted_size and can_hold:
            return Plan(package_limit=0)
        if offered <= size and not (lane.busy_size or lane.waiting or lane.pending):
            return self.standing_plan  # the usual case, which needs no sums
        if lane.pending:
            return self._release(lane, offered, size)
        until_free = 0.0
        if lane.busy_size and not is_probing:
            work = learner.work(lane.busy_size, lane.busy_chosen)
            until_free = max(lane.busy_since + learner.fixed + learner.per_event * work - now, 0.0)
        span = max(now - lane.last_offer, self._pacing.tick)
        return self._ration(lane, offered, size, until_free, span)

    def _release(self, lane: LaneState, offered: int, size: int) -> Plan:
        room = max(size - lane.waiting, 0)
        return Plan(keep_pending=room, size=room // RELEASE_PIECES + 1, flush=True)

    def _ration(self, lane: LaneState, offered: int, size: int, wait: float, span: float) -> Plan:
        keep = admission(size - lane.waiting, wait, span)
        return self.standing_plan if keep >= offered else Plan(keep=keep, flush=True)
