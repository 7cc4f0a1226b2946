"""The policies that ignore what a package costs."""

from asap_client import FixedSize, FixedTime, Latest
from asapd.policies.rule import Pacing, Plan, Rule

# A driver's packet, or a late turn, can close several windows at once. A Latest client that is
# quick enough gets them all, if the first is no older than this many seconds.
_CATCH_UP = 0.02


def fixed_size(policy: FixedSize, pacing: Pacing) -> Rule:
    rule = Rule(Plan(pacing.tick, size=policy.events))
    rule.largest_package = policy.events
    return rule


def fixed_time(policy: FixedTime | Latest, pacing: Pacing) -> Rule:
    return Rule(Plan(pacing.tick, period=round(policy.period * 1e6)))


def latest(policy: Latest, pacing: Pacing) -> Rule:
    """The window that ends now, for a client that has just become free."""
    rule = fixed_time(policy, pacing)
    rule.plan.latest = not pacing.lossless  # where every client keeps up
    rule.plan.catch_up = int(_CATCH_UP / policy.period)
    return rule
