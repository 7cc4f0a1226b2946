"""Budget(mark=True): deliver every event, and ration those that are marked as chosen."""

from asap_client import Budget
from asapd.policies.budget import RELEASE_PIECES, BudgetRule, admission
from asapd.policies.rule import LaneState, Pacing, Plan

_LEAST_FOR_CHOSEN = 0.05  # of the time: with none, the algorithm would give no result
_SHARE_FOR_ALL = 0.8  # of the time, when marking is not enough: the rest is for chosen events


class MarkingRule(BudgetRule):
    def __init__(self, policy: Budget, pacing: Pacing) -> None:
        super().__init__(policy, pacing)
        self._rate = 0.0  # of offered events

    def _release(self, lane: LaneState, offered: int, size: int) -> Plan:
        held, most = lane.pending + offered, self._most_events(lane)
        keep = min(held, max(int(most) - lane.waiting, 0))
        choose = self._chosen_within(self._room(lane, size), keep)
        piece = keep // RELEASE_PIECES + 1
        return Plan(keep_pending=keep, choose_pending=choose, size=piece, flush=True)

    def _ration(self, lane: LaneState, offered: int, size: int, wait: float, span: float) -> Plan:
        target, most = self._learner.target, self._most_events(lane)
        if offered:
            self._rate += (offered / span - self._rate) * min(2 * span / target, 1)
        if self._rate * target > most:  # even with none chosen, they would break the budget
            weight = self._learner.weight
            most = min(most, _SHARE_FOR_ALL * size / weight) if weight else most
            keep = admission(most - lane.waiting, wait, span)
        else:
            keep = max(int(most) - lane.waiting, 0)
        keep = min(keep, offered)
        choose = self._chosen_within(admission(self._room(lane, size), wait, span), keep)
        least = admission(_LEAST_FOR_CHOSEN * size - lane.waiting_chosen, wait, span)
        choose = max(choose, min(least, keep))
        return Plan(keep=keep, choose=choose, flush=True)

    def _most_events(self, lane: LaneState) -> float:
        """That fit in the budget with none chosen, and in the ring beside the last package."""
        return min(self._learner.most_events, lane.capacity // 3)

    def _room(self, lane: LaneState, size: int) -> float:
        return size - self._learner.work(lane.waiting, lane.waiting_chosen)

    def _chosen_within(self, work: float, size: int) -> int:
        weight = self._learner.weight
        return min(max(round((work - weight * size) / (1 - weight)), 0), size)
