"""Pure arithmetic, with no I/O and no clock: the daemon and the simulator run the same code."""

from collections.abc import Callable
from typing import Any

from asap_client import Asap, Budget, FixedSize, FixedTime, Latest, Policy
from asapd.policies.asap import AsapRule
from asapd.policies.budget import BudgetRule
from asapd.policies.fixed import fixed_size, fixed_time, latest
from asapd.policies.rule import Pacing, Rule

RULES: dict[type, Callable[[Any, Pacing], Rule]] = {
    Asap: AsapRule,
    Budget: BudgetRule,
    FixedSize: fixed_size,
    FixedTime: fixed_time,
    Latest: latest,
}


def make_rule(policy: Policy, pacing: Pacing) -> Rule:
    """Raises ValueError if this daemon cannot serve the policy."""
    return RULES[type(policy)](policy, pacing)
