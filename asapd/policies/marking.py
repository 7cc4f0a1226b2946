"""Budget(mark=True): deliver every event, and ration those that are marked as chosen."""

import math

from asap_client import Budget
from asapd.policies.budget import RELEASE_PIECES, BudgetRule, admission
from asapd.policies.cost_model import SMALL
from asapd.policies.rule import LaneState, Pacing, Plan, Sample
from asapd.policies.unchosen_cost import UnchosenCost

_MATERIAL_CHANGE = 0.1  # of a package's work, by a new weight
_LEAST_FOR_CHOSEN = 0.05  # of the time: with none, the algorithm would give no result
_SHARE_FOR_ALL = 0.8  # of the time, when marking is not enough: the rest is for chosen events


class MarkingRule(BudgetRule):
    _overrun_harm = 2.5  # the package after a slow one is larger, as well as late

    def __init__(self, policy: Budget, pacing: Pacing) -> None:
        super().__init__(policy, pacing)
        self._unchosen = UnchosenCost()
        self._rate = 0.0  # of offered events
        self._full_size = math.inf

    def learn(self, samples: list[Sample]) -> None:
        super().learn(samples)
        if self._unchosen.weight:
            self._full_size = self._allowance.full_size

    def _add(self, size: int, chosen: int, time: float) -> None:
        """A surprise is put down to the weight only if the package's mix is new."""
        unchosen, model = self._unchosen, self._allowance.model
        if unchosen.is_new(size - chosen) and not model.doubted:
            self._weigh(size, chosen, time)
            self._allowance.add(unchosen.work(size, chosen), time)
            return
        changes = model.changes
        self._allowance.add(unchosen.work(size, chosen), time)
        if model.changes != changes:
            unchosen.forget()
        if not model.doubted and self._weigh(size, chosen, time):
            model.add(unchosen.work(size, chosen), time)

    def _weigh(self, size: int, chosen: int, time: float) -> bool:
        """Returns whether the model had to forget what it learnt under the old weight."""
        unchosen, model = self._unchosen, self._allowance.model
        before = unchosen.work(size, chosen)
        unchosen.add(size, chosen, time, model.predict(before), model.spread)
        has_moved = abs(unchosen.work(size, chosen) / before - 1) > _MATERIAL_CHANGE
        if has_moved:
            model.forget(above=SMALL)
        return has_moved

    def _busy_work(self, lane: LaneState) -> float:
        return self._unchosen.work(lane.busy_size, lane.busy_chosen)

    def _is_teaching(self, lane: LaneState) -> bool:
        is_new = self._unchosen.is_new(lane.busy_size - lane.busy_chosen)
        return is_new or super()._is_teaching(lane)

    def _release(self, lane: LaneState, offered: int, size: int) -> Plan:
        held, most = lane.pending + offered, self._most_events(lane)
        keep = min(held, max(int(most) - lane.waiting, 0))
        choose = self._unchosen.chosen_within(self._room(lane, size), keep)
        self._allowance.has_thinned |= choose < held
        piece = keep // RELEASE_PIECES + 1
        return Plan(keep_pending=keep, choose_pending=choose, size=piece, flush=True)

    def _ration(self, lane: LaneState, offered: int, size: int, wait: float, span: float) -> Plan:
        target, most = self._allowance.target, self._most_events(lane)
        if offered:
            self._rate += (offered / span - self._rate) * min(2 * span / target, 1)
        if self._rate * target > most:  # even with none chosen, they would break the budget
            weight = self._unchosen.weight
            most = min(most, _SHARE_FOR_ALL * size / weight) if weight else most
            keep = admission(most - lane.waiting, wait, span)
        else:
            keep = max(int(most) - lane.waiting, 0)
        keep = min(keep, offered)
        choose = self._unchosen.chosen_within(admission(self._room(lane, size), wait, span), keep)
        least = admission(_LEAST_FOR_CHOSEN * size - lane.waiting_chosen, wait, span)
        choose = max(choose, min(least, keep))
        self._allowance.has_thinned |= choose < offered
        return Plan(keep=keep, choose=choose, flush=True)

    def _most_events(self, lane: LaneState) -> float:
        """That fit in the budget with none chosen, and in the ring beside the last package."""
        weight = self._unchosen.sure_weight
        return min(self._full_size / weight if weight else math.inf, lane.capacity // 3)

    def _room(self, lane: LaneState, size: int) -> float:
        return size - self._unchosen.work(lane.waiting, lane.waiting_chosen)
