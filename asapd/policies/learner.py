"""Turns a Budget client's feedback into the few numbers by which its events are admitted.

docs/explanation/policies.md has the equations, under Budget.
"""

import math

from asapd.policies.cost_model import CostModel
from asapd.policies.margin import Margin

HEADROOM = 0.15  # of the fixed cost: what every client may spend on events, whatever its budget

_TICKS_OF_MARGIN = 0.75  # the oldest event is up to a tick older than the last package's start
_LEAST_TICKS = 0.95  # for a package, or the client would be idle until the next one
_SHORTEST_TIME, _LONGEST_TIME = 1e-9, 1e4  # that a report is taken for
_LEAST_PER_EVENT = 1e-12
_SMALL = 16  # events: few enough to show the fixed cost
_FIRST_LEAP = 256  # events
_GROWTH = 16  # over the largest package so far
_SQUARE_SLACK = 1.3  # so that S reaches the line's size, and does not only approach it
_DOUBT = 5  # how many times cheaper than the fit an event may be taken to be
_DOUBT_OVER_BUDGET = 27  # the budget is lost anyway, so a large package may settle it
_NEARLY_ALL = 0.75  # of the budget
_HEAVIEST = 0.9  # even for a client that ignores the marks: they must still make a difference
_PATIENCE = 8  # packages with a fixed cost over the budget, before that is believed
_FIRST_PROBES, _PROBE_GAP = (16, 48, 112), 256  # packages: each probe of a delays one


class Learner:
    """Sizes are in work: a chosen event counts as 1, and any other as `weight`."""

    def __init__(self, budget: float, tick: float, *, marks: bool) -> None:
        self.target = max(budget - _TICKS_OF_MARGIN * tick, budget / 2)
        self.fixed = self.per_event = self.weight = 0.0
        self.size: float = _SMALL  # S, the most work in one package
        self.is_probing = True  # S is on trial: events that do not fit wait, and are not thinned
        self.most_events = math.inf  # that fit in the budget with none chosen
        self.trusted_size = 0  # while the client has more events than this, new ones are held
        # Feedback within both of these changes nothing, so it need not be passed on.
        self.ignored_size, self.ignored_time = 0, self.target / 8
        self._budget, self._tick, self._least_aim = budget, tick, _LEAST_TICKS * tick
        self._model = CostModel(budget)
        self._margin = Margin(self.target, marks=marks)
        self._is_set_by_fixed_cost = self._wants_fixed_cost = False
        self._packages_over_budget = self._packages_at_fixed_cost = 0

    @property
    def is_hopeless(self) -> bool:
        """Whether even one event takes longer than the budget."""
        return self._packages_over_budget >= _PATIENCE

    def aim_for(self, share: float) -> None:
        """In a chain, this stage has only a share of the budget. It holds from the next package."""
        self.target = self._margin.target = max(share - _TICKS_OF_MARGIN * self._tick, share / 2)
        self.ignored_time = self.target / 8

    def work(self, size: int, chosen: int) -> float:
        return chosen + self.weight * (size - chosen)

    def learn(self, size: int, chosen: int, time: float) -> None:
        """From a package of `size` events, of which `chosen` were marked (all, without marks)."""
        if size <= self.ignored_size and time < self.ignored_time:
            return
        model, target = self._model, self.target
        time = min(max(time, _SHORTEST_TIME), _LONGEST_TIME)
        fill = min(2 * self.work(size, chosen) / self.size, 1)
        is_limited = self._is_set_by_fixed_cost and fill == 1
        model.drift(
            fixed=is_limited and self.fixed > _NEARLY_ALL * self._budget,
            per_event=is_limited,
            per_unchosen=2 * size > self.most_events,
        )
        model.add(chosen, size - chosen, time)
        if size <= _SMALL and not model.outlier:
            # Is it the package that is slow, or its events?
            self._wants_fixed_cost = model.samples == 1 and size > 1 and time > target / 2
        elif model.samples == 1 and self.fixed > target / 2:
            self._wants_fixed_cost = True  # a new fit would put all the change down to the events

        fixed_error, per_event_error, per_unchosen_error = model.standard_errors()
        self.fixed = fixed = max(model.fixed, 0)
        self.per_event = per_event = max(model.per_event, _LEAST_PER_EVENT)
        per_unchosen = min(max(model.per_unchosen, 0), per_event)
        self.weight = min(per_unchosen / per_event, _HEAVIEST)
        least = per_unchosen - 2 * per_unchosen_error
        self.most_events = max(target - fixed, HEADROOM * fixed) / least if least > 0 else math.inf

        # A slope that noise has made negative must not pass for a large fixed cost.
        least_fixed = model.fixed + min(-fixed_error, model.per_event * model.most_chosen)
        lowest_aim = max(self._least_aim, least_fixed * (1 + HEADROOM))
        # The overrun of a trial says nothing about how uneven the cost is.
        self._margin.add(time, fill if model.was_sure else 0, lowest_aim)
        is_over_budget = least_fixed > self._budget
        self._packages_over_budget = self._packages_over_budget + 1 if is_over_budget else 0
        is_late = fixed + per_event * chosen > self._budget
        self._set_size(least_fixed, per_event_error, is_late=is_late)

    def _set_size(self, least_fixed: float, per_event_error: float, *, is_late: bool) -> None:
        model, aim, per_event = self._model, self._margin.aim, self.per_event
        largest = max(model.most_chosen, 1)
        in_time = max((aim - model.fixed) / per_event, 0)
        if largest > _SMALL:  # beyond the sizes seen, the cost may grow as the square
            in_time = min(in_time, _SQUARE_SLACK * math.sqrt(in_time * largest))
        nearly_free = 0.0
        if least_fixed > aim / 2:
            doubt = _DOUBT_OVER_BUDGET if is_late else _DOUBT
            least_per_event = max(per_event - 2 * per_event_error, per_event / doubt)
            nearly_free = HEADROOM * least_fixed / least_per_event
        self._is_set_by_fixed_cost = nearly_free > in_time
        self._packages_at_fixed_cost += self._is_set_by_fixed_cost
        count = self._packages_at_fixed_cost
        if self._is_set_by_fixed_cost and (count in _FIRST_PROBES or count % _PROBE_GAP == 0):
            self._wants_fixed_cost = True
        size = min(max(in_time, nearly_free, 1), max(_GROWTH * largest, _FIRST_LEAP))
        self.size = size = 1 if self._wants_fixed_cost else size
        self.is_probing = self._wants_fixed_cost or size > 2 * largest
        self.trusted_size = 0 if model.outlier else 2 * model.most_events
        quick = (self.target / 2 - self.fixed) / per_event  # or a short time would be news
        self.ignored_size = 0 if model.outlier else int(max(min(largest, size / 4, quick), 0))
