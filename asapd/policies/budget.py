"""Budget: admit what the client can finish in time, and let it take all of that at once."""

from asap_client import Budget
from asap_client._protocol import LARGEST_PACKAGE
from asapd.base.text import duration
from asapd.policies.learner import HEADROOM, Learner
from asapd.policies.rule import Delay, Pacing, Plan, Rule, Sample

_USUAL = 1 / 3  # of the budget: a small package that takes less is not learnt from at once
_USED_UP = 0.9  # of the budget, by earlier stages
_LEAST_SHARE = 0.2  # of the budget, that is left to this stage until then
_OF_AN_INTERVAL = 0.9
_PATIENCE = 10  # reviews in a row with the budget used up, before the client is told


class BudgetRule(Rule):
    """The learner finds S and the cost, and core/lanes/budget.h rations each batch by them."""

    joins = True
    samples_wanted = 8

    def __init__(self, policy: Budget, pacing: Pacing) -> None:
        self._learner = learner = Learner(policy.latency, pacing.tick, marks=policy.mark)
        plan = Plan(pacing.tick, flush=True, largest=LARGEST_PACKAGE, learns=True, rations=True)
        plan.one_in_flight, plan.target = pacing.lossless, learner.target
        plan.usual_time = _USUAL * learner.target
        super().__init__(plan)
        self.least_max_delay = 2 * policy.latency
        self._budget = policy.latency
        self._reviews_used_up = 0
        self.learn([])

    def learn(self, samples: list[Sample]) -> None:
        learner, plan = self._learner, self.plan
        for size, time, _, chosen in samples:
            learner.learn(size, chosen, time)
        plan.size, plan.most_events = learner.size, learner.most_events
        plan.fixed_cost, plan.event_cost = learner.fixed, learner.per_event
        plan.unchosen_weight = learner.weight
        plan.trusted_size, plan.is_probing = learner.trusted_size, learner.is_probing
        plan.usual_size = learner.ignored_size
        if learner.is_hopeless and not self.warning:
            self.warning = self._advice(learner.fixed)

    def allow_for_delay(self, delay: Delay) -> None:
        budget, learner = self._budget, self._learner
        if is_used_up := delay.usual >= _USED_UP * budget:
            # No thinning can meet it, so the client is thinned only if it would fall behind.
            learner.aim_for(max(budget, delay.high))
        else:
            # Work that is over before the next batch comes delays nothing.
            free = min(_OF_AN_INTERVAL * delay.interval, budget)
            learner.aim_for(max(budget - delay.high, free, _LEAST_SHARE * budget))
        self.plan.target, self.plan.usual_time = learner.target, _USUAL * learner.target
        self._reviews_used_up = self._reviews_used_up + 1 if is_used_up else 0
        if self._reviews_used_up >= _PATIENCE and not self.warning:
            self.warning = (
                f"Budget({budget:g}) cannot be met: events are {duration(delay.usual)} old when "
                f"they reach this client ({delay.shares()}). Shorten those stages, or raise the "
                "budget."
            )

    def _advice(self, fixed_cost: float) -> str:
        period = float(f"{fixed_cost * (1 + HEADROOM):.2g}")
        return (
            f"Budget({self._budget:g}) cannot be met: even one event takes {duration(fixed_cost)}, "
            f"and no thinning shortens that. Latest({period:g}) suits a cost that is constant. "
            "Otherwise, raise the budget."
        )
