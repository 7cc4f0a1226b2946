"""Budget: admit what the client can finish in time, and let it take all of that at once."""

import math

from asap_client import Budget
from asap_client._protocol import LARGEST_PACKAGE
from asapd.base.text import duration
from asapd.policies.cost_model import CostModel
from asapd.policies.fixed_cost import HEADROOM, FixedCost
from asapd.policies.rule import ALL, LaneState, Pacing, Plan, Rule, Sample, one_in_flight

_FIRST_PROBE = 16  # events: few enough to show the fixed cost
_PROBES = 2
_RELEASE_PIECES = 64  # events held back go out in pieces, so that only the stale ones are skipped
_TICKS_OF_MARGIN = 0.75  # the oldest event is up to a tick older than the last package's start
_NOISE_MARGIN = 1.2
_SETTLED = 64  # packages
_ROUTINE_PER_LESSON = 16
_PATIENCE = 8  # packages in a row over the budget, before the client is told


def admission(room: int, until_free: float, span: float) -> int:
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
        self._target = max(policy.latency - _TICKS_OF_MARGIN * pacing.tick, policy.latency / 2)
        self._model = CostModel(negligible=policy.latency / 20)
        self.size = _FIRST_PROBE  # S
        self._packages = 0  # learnt from
        self._routine = 0
        self._overruns = 0
        self._fixed_cost = FixedCost(self._target)
        self._thinned = False  # since the last feedback
        self._last_batch = -math.inf

    def learn(self, samples: list[Sample]) -> None:
        if len(samples) == 1 and self._is_routine(*samples[0][:2]):
            self._routine += 1
            if self._routine % _ROUTINE_PER_LESSON:
                return
        for size, time, *_ in samples:
            self._model.add(size, time)
            self._packages += 1
            self._overruns = self._overruns + 1 if time > self._budget else 0
            self._fixed_cost.add(size, time)
        if self._fixed_cost.time > self._budget and self._overruns >= _PATIENCE:
            self.warning = (
                f"Budget({self._budget:g}) cannot be met: even one event takes "
                f"{duration(self._fixed_cost.time)}. Latency will stay near that. "
                "Raise the budget, or lower the algorithm's fixed cost."
            )

        target = self._target / (1 + _NOISE_MARGIN * self._model.noise)
        target = max(target, self._fixed_cost.time * HEADROOM)
        largest = self._model.largest_within(target, bold=not self._thinned)
        self.size = int(min(max(largest, 1), LARGEST_PACKAGE))
        self._thinned = False

    def _is_routine(self, size: int, time: float) -> bool:
        """Far from every limit, and of a size that is known. Learning is most of Budget's cost."""
        model = self._model
        is_unsettled = self._thinned or model.doubted or self._overruns or self._fixed_cost.time
        if self._packages < _SETTLED or is_unsettled:
            return False
        return time < self._target / 8 and size < self.size / 4 and size <= model.bands[-1].size

    def plan(self, lane: LaneState, offered: int, now: float) -> Plan:
        size = min(self.size, lane.capacity // 4)
        if self._pacing.lossless:
            return Plan(size=size, flush=True, package_limit=one_in_flight(lane))
        since_last_batch = now - self._last_batch
        if offered:
            self._last_batch = now

        # What is published cannot be taken back. So while a package is teaching us something,
        # events are held, and thinned once the answer is in.
        if self._packages < _PROBES:
            return Plan(size=size, flush=True, package_limit=one_in_flight(lane))
        model, busy_size = self._model, lane.busy_size
        if busy_size and (model.doubted or busy_size > 2 * model.bands[-1].size):
            return Plan(package_limit=0)

        plan = self.standing_plan
        plan.keep = ALL
        if offered <= size and not (busy_size or lane.waiting or lane.pending):
            return plan  # the usual case, which needs no sums

        room = max(size - lane.waiting, 0)
        if lane.pending:
            self._thinned |= lane.pending + offered > room
            return Plan(keep_pending=room, size=room // _RELEASE_PIECES + 1, flush=True)

        until_free = lane.busy_since + model.predict(busy_size) - now if busy_size else 0.0
        keep = admission(room, max(until_free, 0.0), max(since_last_batch, self._pacing.tick))
        if keep < offered:
            plan.keep = keep
            self._thinned = True
        return plan
