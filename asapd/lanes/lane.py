"""One client's share of the stream: its policy's plan, carried out on its ring."""

import math
from collections.abc import Callable

from asap_client import Policy
from asap_client._protocol import describe_policy
from asapd._core import Writer
from asapd.base.arrays import select_events
from asapd.filters.filter import Filter
from asapd.lanes.load import LoadMeter
from asapd.lanes.other_streams import OtherStreams
from asapd.policies import make_rule
from asapd.policies.rule import ALL, Pacing, Plan, Rule
from asapd.sources.source import MAX_BATCH_EVENTS, Batch

_NEVER = math.inf
_OVERLOAD_CHECK_INTERVAL = 0.25
_OVERLOADED_CHECKS = 4  # in a row, so that one stall is not taken for an overload


def ring_capacity(rule: Rule, ring_mib: int) -> int:
    """In events: room for a package in use, the next one, and a batch."""
    least = max(ring_mib * 2**16, 2 * rule.largest_package + MAX_BATCH_EVENTS)
    return 1 << (least - 1).bit_length()


class Lane:
    def __init__(
        self,
        writer: Writer,
        policy: Policy,
        max_delay: float | None,
        pacing: Pacing,
        warn: Callable[[str], None],
    ) -> None:
        self.writer = writer
        self.region: Filter | None = None
        self.other_streams: OtherStreams | None = None
        self.deadline = _NEVER  # when this lane needs a turn, even if no events come
        self.warn = warn
        self._pacing = pacing
        self._asked_max_delay = max_delay
        self._others_wait_for = 0  # the count of packages that must be reached to carry them
        self._next_check = 0.0
        self._seen_losses = self._seen_delivered = self._losing_checks = 0
        self.adopt(policy, make_rule(policy, pacing))

    def adopt(self, policy: Policy, rule: Rule) -> None:
        self.policy, self.rule = policy, rule
        self._has_warned = False
        self.max_delay = math.inf
        if self._asked_max_delay is not None and not self._pacing.lossless:
            self.max_delay = max(self._asked_max_delay, rule.least_max_delay)
        self.writer.configure(self.max_delay, rule.joins)

    def serve(self, batch: Batch, meter: LoadMeter, now: float) -> None:
        writer, rule, events = self.writer, self.rule, batch.events
        has_feedback = writer.begin(now, batch.until, batch.host_time, batch.pace)
        if has_feedback and (most := rule.samples_wanted) and (samples := writer.new_samples(most)):
            rule.learn(samples)
        if batch.after_gap:
            self._cut_everything(rule.standing_plan)
            writer.mark_gap()
        if batch.lost or batch.filtered:
            writer.count_missing(batch.filtered, batch.lost)
        if self.other_streams and self.other_streams.write(batch, now):
            self._others_wait_for = writer.packages + 1
        inside = None
        if self.region and len(events):
            events = select_events(events, inside := self.region(events))
            writer.count_missing(len(inside) - len(events), 0)

        offered = len(events)
        plan = rule.plan(writer, offered, now)
        if offered:
            if plan.package_limit == 1 and now - writer.oldest_born > self.max_delay:
                writer.drop_pending()  # one at a time, stale packages would never run out
            if plan.gamma_range:
                loads, mean_load = meter.measure(batch.events, inside)
                writer.append_by_load(events, loads, mean_load, *plan.gamma_range)
            else:
                writer.append(events, plan.keep)
        self._cut(plan, now)
        # Other streams wait for the events of their time, as long as their rings allow.
        others = self.other_streams
        if others and writer.idle and (not writer.pending or others.is_filling_up(now)):
            self._send_other_streams(others)
        writer.publish()
        if now >= self._next_check:
            self._check_for_trouble(now)

    def _send_other_streams(self, others: OtherStreams) -> None:
        writer = self.writer
        has_written = self._others_wait_for > 0
        if writer.packages < self._others_wait_for or (
            has_written and others.newest > writer.last_time
        ):
            writer.mark_time(others.newest)

    def _cut(self, plan: Plan, now: float) -> None:
        writer = self.writer
        self.deadline = _NEVER
        if plan.keep_pending != ALL:
            writer.thin_pending(plan.keep_pending)
        made = writer.cut_by_size(plan.size, plan.package_limit) if plan.size else 0
        if plan.period:
            writer.cut_by_time(plan.period)
        if plan.flush:
            if made < plan.package_limit:
                writer.flush()
        elif writer.pending:
            overdue_at = writer.oldest_born + plan.max_wait
            if now < overdue_at:
                self.deadline = overdue_at
            elif writer.idle and plan.package_limit:
                writer.flush()

    def can_take_more(self, now: float) -> bool:
        """For a lossless source. A policy that adapts is not run ahead of its feedback."""
        writer = self.writer
        writer.begin(now)
        if self.other_streams and self.other_streams.is_filling_up(now):
            return False
        if self.is_holding:
            return False
        return writer.idle if self.rule.samples_wanted else writer.room >= MAX_BATCH_EVENTS

    @property
    def is_holding(self) -> bool:
        """Whether a whole package is pending, kept back for feedback or for room in the ring."""
        plan, pending = self.rule.standing_plan, self.writer.pending
        return pending > 0 and (plan.flush or 0 < plan.size <= pending or not self.writer.room)

    def send_the_rest(self, now: float) -> None:
        self.writer.begin(now)
        self._cut_everything(self.rule.standing_plan)
        if self.other_streams:
            self._send_other_streams(self.other_streams)
        self.writer.publish()

    def _cut_everything(self, plan: Plan) -> None:
        size = plan.size if plan.package_limit == ALL else self.rule.largest_package
        if size:
            self.writer.cut_by_size(size, ALL)
        if plan.period:
            self.writer.cut_by_time(plan.period)
        self.writer.flush()

    def _check_for_trouble(self, now: float) -> None:
        writer, rule = self.writer, self.rule
        self._next_check = now + _OVERLOAD_CHECK_INTERVAL
        if writer.delivered != self._seen_delivered:  # a client that is not reading is not slow
            is_losing = writer.skipped != self._seen_losses
            self._losing_checks = self._losing_checks + 1 if is_losing else 0
            self._seen_losses, self._seen_delivered = writer.skipped, writer.delivered
        warning = rule.warning
        if self._losing_checks >= _OVERLOADED_CHECKS and not rule.joins:
            warning = (
                f"this client cannot keep up under {describe_policy(self.policy)}, and keeps "
                f"losing packages to max_delay ({self.max_delay:g} s). Budget(latency) thins the "
                "events to what it can process in time."
            )
        if warning and not self._has_warned:
            self._has_warned = True
            self.warn(warning)
