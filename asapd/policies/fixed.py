"""The two static policies, which ignore feedback and never thin."""

from asap_client import FixedSize, FixedTime
from asapd.policies.rule import Pacing, Plan, Routine, Rule

_ALWAYS = Routine()


class FixedSizeRule(Rule):
    def __init__(self, policy: FixedSize, pacing: Pacing) -> None:
        super().__init__(Plan(size=policy.events))
        self.largest_package = policy.events

    def routine(self) -> Routine:
        return _ALWAYS


class FixedTimeRule(Rule):
    def __init__(self, policy: FixedTime, pacing: Pacing) -> None:
        super().__init__(Plan(period=round(policy.period * 1e6)))

    def routine(self) -> Routine:
        return _ALWAYS
