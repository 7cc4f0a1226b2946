"""Clients that share one stream. core/lanes/pool.h deals it among them."""

from asap_client import Policy
from asapd.lanes.lane import Lane
from asapd.policies import make_rule
from asapd.policies.rule import Pacing, Plan, Rule

FATES = ("thinned", "dropped", "delivered")


class Pool:
    """Its own lane runs the policy, unless that is a Budget, which each member runs for itself."""

    def __init__(self, name: str, lane: Lane, pacing: Pacing) -> None:
        self.name = name
        self.lane = lane
        self.members: list[Lane] = []
        self._pacing = pacing
        self._of_former_members = dict.fromkeys(FATES, 0)
        lane.warn, lane.dismiss = self._warn, self._dismiss
        self.adopt(lane.policy, lane.rule)

    def adopt(self, policy: Policy, rule: Rule) -> None:
        self.lane.adopt(policy, self._passive(rule) if rule.plan.rations else rule)
        for member in self.members:
            self._brief(member)

    def add(self, member: Lane) -> None:
        if self.members:
            member.use_filters(self.lane.filters)
        else:  # its chain may be shared with clients outside the pool
            self.lane.use_filters(member.filters)
        self._brief(member)
        self.members = [*self.members, member]
        self.lane.set_members(self.members)

    def remove(self, member: Lane) -> None:
        """What it had yet to take is lost."""
        for fate in FATES:
            self._of_former_members[fate] += member.counts()[fate]
        self._of_former_members["dropped"] += member.writer.waiting
        self.members = [other for other in self.members if other is not member]
        self.lane.set_members(self.members)

    def counts(self) -> dict[str, int]:
        """Since its first member came. Under marks, an event counts for each member that got it."""
        counts, members = self.lane.counts(), [member.counts() for member in self.members]
        totals = {
            fate: count + sum(each[fate] for each in members)
            for fate, count in self._of_former_members.items()
        }
        return {"source": counts["source"], "filtered": counts["filtered"], **totals}

    def _brief(self, member: Lane) -> None:
        rule = make_rule(policy := self.lane.policy, self._pacing)
        member.adopt(policy, rule if rule.plan.rations else self._passive(rule))

    def _passive(self, rule: Rule) -> Rule:
        passive = Rule(Plan(self._pacing.tick))
        passive.least_max_delay = rule.least_max_delay
        return passive

    def _warn(self, warning: str) -> None:
        for member in self.members:
            member.warn(warning)

    def _dismiss(self, reason: str) -> None:
        for member in self.members:
            member.on_failure(member)
            member.dismiss(reason)
