"""Budget: admit what the client can finish in time, and let it take all of that at once."""

from asap_client import Budget
from asap_client._protocol import LARGEST_PACKAGE
from asapd.base.text import duration
from asapd.policies.allowance import Allowance
from asapd.policies.fixed_cost import HEADROOM
from asapd.policies.rule import LaneState, Pacing, Plan, Routine, Rule, Sample, one_in_flight

RELEASE_PIECES = 64  # events held back go out in pieces, so that only the stale ones are skipped
_ROUTINE_PER_LESSON = 16
_SHORTEST_TIME, _LONGEST_TIME = 1e-9, 1e4  # that a report is taken for


def admission(room: float, until_free: float, span: float) -> int:
    """The share of `room` for a batch of `span` seconds: as much as each that is still to come."""
    return round(max(room, 0) / (until_free // span + 1))


class BudgetRule(Rule):
    joins = True
    samples_wanted = 8
    _overrun_harm = 1.5  # a late package is usually a full one, so it weighs more

    def __init__(self, policy: Budget, pacing: Pacing) -> None:
        super().__init__(Plan(flush=True))
        self.least_max_delay = 2 * policy.latency
        self._budget = policy.latency
        self._pacing = pacing
        self._allowance = Allowance(policy.latency, pacing.tick, self._overrun_harm)
        self._routine: Routine | None = None
        self._passed_over = 0  # samples
        self._largest = LARGEST_PACKAGE  # that the ring allows

    def learn(self, samples: list[Sample]) -> None:
        allowance = self._allowance
        if (routine := self.routine()) and self._passed_over < _ROUTINE_PER_LESSON:
            most_size, most_time = routine.most_size, routine.most_time
            if all(sample[0] <= most_size and sample[1] < most_time for sample in samples):
                self._passed_over += len(samples)  # learning is most of Budget's cost
                return
        self._passed_over = 0
        for size, time, _, chosen in samples:
            self._add(size, chosen, min(max(time, _SHORTEST_TIME), _LONGEST_TIME))
        allowance.update()
        if allowance.is_hopeless and not self.warning:
            self.warning = self._advice(allowance.fixed_cost.time)
        self._routine = None
        if known := allowance.known_ground():
            most_size, most_time = known
            self._routine = Routine(True, self._size(), most_size, most_time)

    def routine(self) -> Routine | None:
        return None if self._allowance.has_thinned or self._pacing.lossless else self._routine

    def _size(self) -> int:
        return int(min(self._allowance.size, self._largest))

    def _add(self, size: int, chosen: int, time: float) -> None:
        self._allowance.add(size, time)

    def _advice(self, fixed_cost: float) -> str:
        period = float(f"{fixed_cost * (1 + HEADROOM):.2g}")
        return (
            f"Budget({self._budget:g}) cannot be met: even one event takes {duration(fixed_cost)}, "
            f"and no thinning shortens that. Latest({period:g}) suits a cost that is constant. "
            "Otherwise, raise the budget."
        )

    def plan(self, lane: LaneState, offered: int, now: float) -> Plan:
        allowance = self._allowance
        self._largest = min(lane.capacity // 4, LARGEST_PACKAGE)
        size = self._size()
        if self._pacing.lossless:
            return Plan(size=size, flush=True, package_limit=one_in_flight(lane))

        # What is published cannot be taken back. So while a package is teaching us something,
        # events are held, and thinned once the answer is in.
        if allowance.is_starting or allowance.wants_probe:
            size = min(size, allowance.probe_size) if allowance.wants_probe else size
            return Plan(size=size, flush=True, package_limit=one_in_flight(lane))
        if lane.busy_size and self._is_teaching(lane):
            return Plan(package_limit=0)
        if offered <= size and not (lane.busy_size or lane.waiting or lane.pending):
            return self.standing_plan  # the usual case, which needs no sums
        until_free = 0.0
        if allowance.is_exploring and size < self._largest:
            if lane.waiting + lane.pending + offered > size:
                return Plan(size=size, flush=True, package_limit=one_in_flight(lane))
        elif lane.busy_size:
            expected = allowance.model.predict(self._busy_work(lane))
            until_free = max(lane.busy_since + expected - now, 0.0)
        if lane.pending:
            return self._release(lane, offered, size)
        span = max(now - lane.last_offer, self._pacing.tick)
        return self._ration(lane, offered, size, until_free, span)

    def _busy_work(self, lane: LaneState) -> float:
        return lane.busy_size

    def _is_teaching(self, lane: LaneState) -> bool:
        model = self._allowance.model
        return model.doubted is not None or self._busy_work(lane) > 2 * model.bands[-1].size

    def _release(self, lane: LaneState, offered: int, size: int) -> Plan:
        room = max(size - lane.waiting, 0)
        self._allowance.has_thinned |= lane.pending + offered > room
        return Plan(keep_pending=room, size=room // RELEASE_PIECES + 1, flush=True)

    def _ration(self, lane: LaneState, offered: int, size: int, wait: float, span: float) -> Plan:
        keep = admission(size - lane.waiting, wait, span)
        if keep >= offered:
            return self.standing_plan
        self._allowance.has_thinned = True
        return Plan(keep=keep, flush=True)
