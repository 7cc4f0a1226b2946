"""What a package costs a client however small it is, and so which thinning buys no time."""

import math
from dataclasses import dataclass

from asapd.policies.cost_model import SMALL, CostModel

HEADROOM = 0.15  # of the fixed cost: what every client may spend on events, whatever its budget

_HEADROOM_IN_DOUBT = 0.75  # if what the events seem to cost may be mere noise
_HEADROOM_TO_SETTLE = 4  # that doubt in a few packages, where the budget is lost anyway
_SPAN = 4  # between two sizes, for their costs to show a slope
_FIRST_PROBE_GAP = 16  # packages
_LONGEST_PROBE_GAP = 256


@dataclass(frozen=True)
class FixedCost:
    time: float = 0.0  # or not known
    free_size: float = 0.0  # events that are not known to cost more than the headroom


def fixed_cost_of(model: CostModel, budget: float) -> FixedCost:
    first, last = model.bands[0], model.bands[-1]
    if first.size > SMALL:
        return FixedCost()
    if last.size < _SPAN * first.size:
        return FixedCost(first.time, math.inf) if first.size < _SPAN else FixedCost()
    best, flattest = model.fit.best, model.fit.flattest
    in_doubt = _HEADROOM_TO_SETTLE if best.fixed > budget else _HEADROOM_IN_DOUBT
    return FixedCost(best.fixed, min(HEADROOM * flattest.knee, in_doubt * best.knee))


class ProbeSchedule:
    """When to measure the fixed cost again: ever more rarely, as a probe delays a package."""

    def __init__(self) -> None:
        self._gap = self._packages_left = _FIRST_PROBE_GAP

    def count_package(self) -> bool:
        """Returns whether a probe is due."""
        self._packages_left -= 1
        if self._packages_left > 0:
            return False
        self._gap = self._packages_left = min(2 * self._gap, _LONGEST_PROBE_GAP)
        return True
