"""Clients that share one stream. core/lanes/pool.h deals it among them."""

import itertools
from collections import Counter

from asap_client import Policy
from asapd.lanes.lane import Lane
from asapd.policies import make_rule
from asapd.policies.rule import Pacing, Plan, Rule

_numbers = itertools.count(1)


class Pool:
    """Its own lane runs the policy, unless that is a Budget, which each member runs for itself."""

    def __init__(self, name: str, lane: Lane, pacing: Pacing) -> None:
        self.number, self.name = next(_numbers), name
        self.lane = lane
        self.members: list[Lane] = []
        self._pacing = pacing
        self._of_former_members = Counter[str]()
        lane.warn, lane.dismiss, lane.is_shared = self._warn, self._dismiss, True
        self.adopt(lane.policy, lane.rule)

    def adopt(self, policy: Policy, rule: Rule) -> None:
        self._rations = rule.plan.rations
        self.lane.adopt(policy, self._passive(rule) if self._rations else rule)
        for member in self.members:
            self._brief(member)
            member.tell_policy(policy)

    def add(self, member: Lane) -> None:
        if self.members:
            member.use_filters(self.lane.filters)
        else:  # its chain may be shared with clients outside the pool
            self.lane.use_filters(member.filters)
        self._brief(member)
        self.members = [*self.members, member]
        self.lane.set_members(self.members)

    def remove(self, member: Lane) -> None:
        """What it had yet to take is lost. If it has died, so is the package in its hands."""
        own = self._dealt_to(member)
        own["delivered"] -= min(member.writer.busy_size * member.has_died, own["delivered"])
        own["dropped"] = max(own["source"] - own["thinned"] - own["delivered"], 0)
        self._of_former_members.update(own)
        if len(self.members) == 1:  # what the pool holds would be old for the next to join
            self._of_former_members.update(source=self._undealt(), dropped=self._undealt())
        self.members = [other for other in self.members if other is not member]
        self.lane.set_members(self.members)

    def counts(self) -> dict[str, int]:
        """Since its first member came. Under marks, each member's copy of an event counts."""
        totals = self._of_former_members.copy()
        for member in self.members:
            totals.update(self._dealt_to(member))
        filtered, writers = self.lane.writer.filtered, [each.writer for each in self.members]
        return {
            "source": filtered + self._undealt() + totals["source"],
            "filtered": filtered,
            **{fate: totals[fate] for fate in ("thinned", "dropped", "delivered")},
            "in_flight": self._undealt() + sum(each.pending + each.waiting for each in writers),
        }

    def _undealt(self) -> int:
        return self.lane.writer.pending + self.lane.writer.waiting

    def _dealt_to(self, member: Lane) -> dict[str, int]:
        """Its counts, of only the events whose fate is its own."""
        counts = member.counts()
        counts["source"] -= counts.pop("filtered") + counts.pop("shared") + self._undealt()
        return counts

    def _brief(self, member: Lane) -> None:
        policy, member.is_shared = self.lane.policy, True
        rule = make_rule(policy, self._pacing) if self._rations else self._passive(self.lane.rule)
        member.adopt(policy, rule)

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
            member.writer.finish(None)
            member.dismiss(reason)
