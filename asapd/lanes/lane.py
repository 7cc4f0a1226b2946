"""One client's share of the stream. core/lanes/lane.h takes its turns, and this is the rest."""

import logging
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from asap_client import Budget, FixedTime, Policy
from asap_client._protocol import OTHER_STREAMS, describe_policy
from asapd import _core
from asapd.base.errors import UserError
from asapd.filters.chain import FilterChain
from asapd.lanes.overload import OverloadWatch
from asapd.policies import make_rule
from asapd.policies.rule import Pacing, Plan, Rule
from asapd.sources.source import MAX_BATCH_EVENTS

if TYPE_CHECKING:
    from asapd.lanes.pool import Pool

log = logging.getLogger(__name__)

_STEPS_A_WINDOW = 16


def ring_capacity(rule: Rule, ring_mib: int) -> int:
    """In events: room for a package in use, the next one, and a batch."""
    least = max(ring_mib * 2**16, 2 * rule.largest_package + MAX_BATCH_EVENTS)
    return 1 << (least - 1).bit_length()


def _raise(reason: str) -> None:
    raise UserError(reason)


class Lane(_core.Lane):
    def __init__(
        self,
        writers: dict[str, _core.Writer],
        filters: FilterChain,
        region: tuple[int, int, int, int] | None,
        policy: Policy,
        max_delay: float | None,
        pacing: Pacing,
        warn: Callable[[str], None],
    ) -> None:
        """`writers` has one for the events, and one for each other stream that is wanted."""
        others = tuple(writers.get(name) for name in OTHER_STREAMS)
        super().__init__(writers["events"], others, filters.selection, region)
        self.filters = filters
        self.other_streams = [name for name in OTHER_STREAMS if name in writers]
        self.reads_spans = True
        self.pool: Pool | None = None  # that it is a member of
        self.is_shared = False  # it is a pool's own lane, or a member's
        self.has_died = False  # its client went without a goodbye
        self.tell_policy: Callable[[Policy], None] = lambda _: None  # that its pool has taken
        self.warn = warn
        self.dismiss: Callable[[str], None] = _raise  # tells the client why its lane has ended
        self.on_failure: Callable[[Lane], None] = lambda _: None
        self._pacing = pacing
        self._asked_max_delay = max_delay
        self._overload = OverloadWatch(self.writer)
        self.adopt(policy, make_rule(policy, pacing))

    def use_filters(self, filters: FilterChain) -> None:
        self.filters = filters
        self.select_from(filters.selection)

    def adopt(self, policy: Policy, rule: Rule) -> None:
        self.policy, self.rule, plan = policy, rule, rule.plan
        self._has_warned = False
        self.max_delay = math.inf
        if self._asked_max_delay is not None and not self._pacing.lossless:
            self.max_delay = max(self._asked_max_delay, rule.least_max_delay)
        marks = isinstance(policy, Budget) and policy.mark and rule.joins
        self.needs_ranks = isinstance(policy, Budget) and policy.choose == "structure"
        aligned = isinstance(policy, FixedTime) and policy.aligned
        flags = rule.joins, marks, self.needs_ranks, aligned, plan.latest
        self.configure(plan, self.max_delay, *flags)
        # How late it may get an event: a window hardly suffers from a sixteenth of itself.
        self.step = 0.0 if plan.latest else plan.period / 1e6 / _STEPS_A_WINDOW

    def learn(self) -> Plan | None:
        """The turn calls this when there is feedback. None means that the lane has ended."""
        rule = self.rule
        try:
            if samples := self.writer.new_samples(rule.samples_wanted):
                rule.learn(samples)
        except KeyboardInterrupt:  # in a replay
            raise
        except BaseException as error:  # a plug-in's exit or panic too ends its lane alone
            log.debug("a lane failed", exc_info=True)
            self.on_failure(self)
            self.writer.finish(None)
            self.dismiss(f"{describe_policy(self.policy)} failed with {error!r:.300}")
            return None
        return rule.plan

    def counts(self) -> dict[str, int]:
        """A client may write anything into its slot, so its own figures are kept within bounds."""
        writer = self.writer
        return {
            "source": writer.source,
            "filtered": writer.filtered,
            "thinned": writer.thinned,
            "dropped": min(writer.dropped + writer.skipped, writer.source),
            "delivered": min(writer.delivered, writer.source),
            **({"shared": writer.shared} if self.pool else {}),
        }

    def check_for_trouble(self) -> None:
        if not self._has_warned and (warning := self._trouble()):
            self._has_warned = True
            self.warn(warning)

    def _trouble(self) -> str | None:
        rule = self.rule
        if self.writer.has_split:
            fate = "lose their oldest events" if rule.plan.latest else "come in parts"
            return (
                f"windows of {describe_policy(self.policy)} are too large for a ring of "
                f"{self.writer.capacity:,} events, so they {fate}: shorten the period, or raise "
                "the daemon's limits.ring_mib."
            )
        if rule.joins or rule.plan.latest:  # neither lets packages pile up
            return rule.warning
        return self._overload.check(self.policy, self.max_delay, is_pool=self.is_shared)
