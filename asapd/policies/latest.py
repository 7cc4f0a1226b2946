"""Latest: the window that ends now, for a client that has just become free."""

from asap_client import Latest
from asapd.policies.rule import Pacing, Plan, Routine, Rule, Sample

# A driver's packet, or a late turn, can close several windows at once. A client that is quick
# enough gets them all, if the first is no older than this many seconds.
_CATCH_UP = 0.02


class LatestRule(Rule):
    def __init__(self, policy: Latest, pacing: Pacing) -> None:
        super().__init__(Plan(period=round(policy.period * 1e6)))
        self._period = policy.period
        if not pacing.lossless:  # where every client keeps up
            self.samples_wanted = 1
            self.standing_plan.only_latest = True
            self._follow(0.0)

    def learn(self, samples: list[Sample]) -> None:
        self._follow(samples[-1][1])

    def routine(self) -> Routine:
        return Routine()

    def _follow(self, time: float) -> None:
        keeps_up = time < self._period
        self.standing_plan.package_limit = 1 + keeps_up * int(_CATCH_UP / self._period)
