"""S, the most work that Budget puts in one package, learnt from the client's feedback.

Work is in events. Under marking, an event that is not chosen counts as a part of one.
"""

from asapd.policies.cost_model import SMALL, CostModel
from asapd.policies.fixed_cost import HEADROOM, FixedCost, ProbeSchedule, fixed_cost_of
from asapd.policies.margin import Margin

_TICKS_OF_MARGIN = 0.75  # the oldest event is up to a tick older than the last package's start
_LEAST_TICKS = 0.95  # for a package, or the client would be idle until the next one
_FIRST_PROBES = 2
_FIRST_LEAP = 1024  # events
_GROWTH, _NOISY_GROWTH = 64, 8  # over the largest size seen, while size makes no difference
_SETTLED = 64  # packages
_NEARLY = 1.25  # the same size
_WRONG_AFTER = 4  # overruns in a row
_PATIENCE = 8  # lessons with a fixed cost over the budget, before that is believed


class Allowance:
    def __init__(self, budget: float, tick: float, overrun_harm: float) -> None:
        self.model = CostModel(negligible=budget / 20)
        self.target = max(budget - _TICKS_OF_MARGIN * tick, budget / 2)
        self.size: float = SMALL
        self.has_thinned = False  # since the last lesson; set by the rule
        self.is_exploring = False  # the size is limited by what is known, and not by time
        self.wants_probe = False  # the next package should be a small one
        self.fixed_cost = FixedCost()  # worked out only where it matters
        self._budget = budget
        self._least_aim = _LEAST_TICKS * tick
        self._margin = Margin(self.target, overrun_harm)
        self._schedule = ProbeSchedule()
        self._is_set_by_fixed_cost = self._was_noisy = False
        self._packages = self._overruns = self._hopeless_lessons = 0

    @property
    def is_starting(self) -> bool:
        return self._packages < _FIRST_PROBES

    @property
    def is_hopeless(self) -> bool:
        return self._hopeless_lessons >= _PATIENCE

    @property
    def probe_size(self) -> int:
        """One event, if that is too slow already: a stall on a few would pass for their cost."""
        return 1 if self.fixed_cost.time > self._budget else SMALL

    @property
    def full_size(self) -> float:
        """With no margin for slow packages."""
        if self._margin.aim == self.target:
            return self.size
        return max(self.model.largest_within(self.target, bold=False), self.size)

    def known_ground(self) -> tuple[int, float] | None:
        """The size and the time up to which a package has nothing to teach, if there are any."""
        model = self.model
        is_unsettled = model.doubted or self._overruns or self.wants_probe
        if self._packages < _SETTLED or is_unsettled or self._is_set_by_fixed_cost:
            return None
        size = min(model.bands[-1].size * _NEARLY, self.size / 2)
        return int(size), min(model.slowest_usual(size), self._margin.aim / 2)

    def add(self, work: float, time: float) -> None:
        model, is_small = self.model, work <= SMALL
        self._packages += 1
        predicted, changes = model.predict(work), model.changes
        near_fixed_cost = self.fixed_cost.time * (1 + HEADROOM)
        if time > max(self._budget, near_fixed_cost * (1 + HEADROOM)) and not is_small:
            self._count_overrun()
        else:
            self._overruns, self._was_noisy = 0, model.is_noisy
        model.add(work, time)
        is_probe = is_small and (self.wants_probe or work < self.size / 2)
        if model.changes == changes and not is_probe:  # a new cost needs no margin
            lowest_aim = max(self._least_aim, near_fixed_cost)
            self._margin.add(time, predicted, min(2 * work / self.size, 1), lowest_aim)
        if is_small and not model.doubted:
            self.wants_probe = False

    def update(self) -> None:
        """Works out the size, once the new samples are added."""
        model, aim = self.model, self._margin.aim
        first, last = model.bands[0], model.bands[-1]
        in_time = model.largest_within(aim, bold=not self.has_thinned)
        may_matter = first.time * model.surprise > aim
        self.fixed_cost = fixed_cost_of(model, self._budget) if may_matter else FixedCost()
        boldest = max(last.size * (_NOISY_GROWTH if model.is_noisy else _GROWTH), _FIRST_LEAP)
        free = min(self.fixed_cost.free_size, boldest)

        self.size = max(in_time, free, 1)
        self._is_set_by_fixed_cost = free > in_time
        self.is_exploring = self._is_set_by_fixed_cost and free == boldest
        if self._is_set_by_fixed_cost:
            if self.has_thinned:
                model.fade_above(2 * free)
            if self._schedule.count_package():
                self.wants_probe = True
        elif last.size <= SMALL and first.time > aim and not self.fixed_cost.time:
            self.size, self.is_exploring = 1, True  # is it the package that is dear, or its events?
        self._hopeless_lessons = (
            self._hopeless_lessons + 1 if self.fixed_cost.time > self._budget else 0
        )
        self.has_thinned = False

    def _count_overrun(self) -> None:
        """Several in a row are a change of cost that was too small for the model to notice."""
        self._overruns += 1
        if self._overruns == _WRONG_AFTER:
            self.wants_probe = True
            if not self._was_noisy:
                self.model.forget()
