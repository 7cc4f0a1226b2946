"""One client's share of the stream: its policy's plan, carried out on its ring."""

import math
from collections.abc import Callable

from asap_client import Budget, FixedTime, Policy
from asapd._core import Writer
from asapd.base.arrays import select_events
from asapd.base.errors import UserError
from asapd.filters.filter import Filter
from asapd.lanes.load import LoadMeter
from asapd.lanes.other_streams import OtherStreams
from asapd.lanes.overload import CHECK_INTERVAL, OverloadWatch
from asapd.lanes.windows import LatestWindows, cut_windows_for_others
from asapd.policies import make_rule
from asapd.policies.rule import ALL, Pacing, Plan, Routine, Rule
from asapd.sources.source import MAX_BATCH_EVENTS, Batch

_NEVER = math.inf
_STEPS_A_WINDOW = 16


def ring_capacity(rule: Rule, ring_mib: int) -> int:
    """In events: room for a package in use, the next one, and a batch."""
    least = max(ring_mib * 2**16, 2 * rule.largest_package + MAX_BATCH_EVENTS)
    return 1 << (least - 1).bit_length()


def _raise(reason: str) -> None:
    raise UserError(reason)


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
        self.reads_spans = True  # an older client gets other streams up to its last event only
        self.warn = warn
        self.dismiss: Callable[[str], None] = _raise  # tells the client why its lane has ended
        self._pacing = pacing
        self._asked_max_delay = max_delay
        self._others_wait_for = 0  # the count of packages that must be reached to carry them
        self._next_check = 0.0
        self._overload = OverloadWatch(writer)
        self.adopt(policy, make_rule(policy, pacing))

    def adopt(self, policy: Policy, rule: Rule) -> None:
        self.policy, self.rule = policy, rule
        self._has_warned = False
        self.max_delay = math.inf
        if self._asked_max_delay is not None and not self._pacing.lossless:
            self.max_delay = max(self._asked_max_delay, rule.least_max_delay)
        marks = isinstance(policy, Budget) and policy.mark
        self.needs_ranks = isinstance(policy, Budget) and policy.choose == "structure"
        aligned = isinstance(policy, FixedTime) and policy.aligned
        self.writer.configure(self.max_delay, rule.joins, marks, self.needs_ranks, aligned)
        plan = rule.standing_plan
        self._latest = LatestWindows(self.writer, plan.period) if plan.only_latest else None
        # How late it may get an event: a window hardly suffers from a sixteenth of itself.
        self.step = 0.0 if self._latest else plan.period / 1e6 / _STEPS_A_WINDOW
        if self.other_streams:
            self.other_streams.unsent.clear()

    def serve(self, batch: Batch, meter: LoadMeter, now: float) -> None:
        writer, rule, others, latest = self.writer, self.rule, self.other_streams, self._latest
        if batch.after_gap or latest:  # on the last batch's clock
            writer.begin(now)
            if batch.after_gap:
                self._cut_everything(rule.standing_plan)
                writer.mark_gap()
            if latest:
                latest.prepare(batch)
        has_feedback = writer.begin(now, batch.until, batch.host_time, batch.pace)
        if has_feedback and (most := rule.samples_wanted) and (samples := writer.new_samples(most)):
            rule.learn(samples)
        if batch.lost or batch.filtered:
            writer.count_missing(batch.filtered, batch.lost)
        by_window = bool(rule.standing_plan.period) and not latest
        if others and others.write(batch, now, by_window=by_window):
            self._others_wait_for = writer.packages + 1

        plan = self._admit(batch, meter, now)
        if latest:
            is_current = batch.usual_age is None or now - batch.host_time <= batch.usual_age
            latest.cut(plan, batch.until, is_current=is_current)
        elif batch.usual_age is None or self._drop_stale(plan, batch, batch.usual_age, now):
            self._cut(plan, batch.until, now)
        # Other streams wait for the events of their time, as long as their rings allow.
        if others and writer.idle:
            has_no_carrier = not writer.pending and not plan.period
            if has_no_carrier or others.is_filling_up(now):
                self._send_other_streams(others, writer.covered - 1)
        writer.publish()
        if now >= self._next_check:
            self._check_for_trouble(now)
        if not (others or self.region) and (routine := rule.routine()):
            self._set_routine(routine)

    def _set_routine(self, routine: Routine) -> None:
        plan, before, learns = self.rule.standing_plan, ALL, self.rule.samples_wanted > 0
        period = plan.period
        if self._latest and self._latest.end is not None:  # events only gather, until then
            period, before, learns = 0, self._latest.end, False
        cuts = plan.size, period, plan.flush, plan.max_wait
        self.writer.set_routine(self._next_check, before, *cuts, plan.gamma_range, learns, routine)

    def _admit(self, batch: Batch, meter: LoadMeter, now: float) -> Plan:
        writer, events, inside = self.writer, batch.events, None
        if self.needs_ranks and batch.ranked is not None:
            events = batch.ranked
        if self.region and len(events):
            events = select_events(events, inside := self.region(events))
            writer.count_missing(len(inside) - len(events), 0)
        offered = len(events)
        plan = self.rule.plan(writer, offered, now)
        if not offered:
            return plan
        is_one_at_a_time = plan.package_limit == 1 and not plan.period
        if is_one_at_a_time and now - writer.oldest_born > self.max_delay:
            writer.drop_pending()  # or stale packages would never run out
        if plan.gamma_range:
            loads, mean_load = meter.measure(batch.events, inside)
            writer.append_by_load(events, loads, mean_load, *plan.gamma_range)
        else:
            writer.append(events, plan.keep, plan.choose)
        return plan

    def _drop_stale(self, plan: Plan, batch: Batch, usual_age: float, now: float) -> bool:
        """After a stall: drops what would have waited for `max_delay`, had it been sent on time.

        Returns whether to cut. The newest events are held until it is known if any follow.
        """
        writer = self.writer
        spare = self.max_delay + usual_age - (now - batch.host_time)
        if spare == math.inf or not writer.pending:
            return True
        cutoff = batch.until - round(spare / batch.pace * 1e6)
        if plan.period:
            cutoff = writer.window_start(cutoff, plan.period)
        stale = writer.pending_before(cutoff)
        if stale == writer.pending:
            stale -= min(len(batch.events), stale) if len(batch.events) else stale
        if plan.size and plan.max_wait == math.inf and not plan.flush:
            stale -= stale % plan.size
        writer.discard(stale, True)
        return spare >= 0

    def _send_other_streams(self, others: OtherStreams, reached: int) -> None:
        writer = self.writer
        if not self.reads_spans:
            reached = writer.last_time
        has_written = self._others_wait_for > 0
        if writer.packages < self._others_wait_for or (has_written and others.newest > reached):
            writer.mark_time(others.newest)
            others.unsent.clear()

    def _cut(self, plan: Plan, until: int, now: float) -> None:
        writer = self.writer
        writer.deadline = _NEVER
        if plan.keep_pending != ALL:
            writer.thin_pending(plan.keep_pending)
        if plan.choose_pending != ALL:
            writer.choose_pending(plan.choose_pending)
        made = writer.cut_by_size(plan.size, plan.package_limit) if plan.size else 0
        if plan.period:
            # Empty windows are never stale, so they would pile up before a client that is behind.
            if self.other_streams and now - writer.waiting_since < self.max_delay:
                cut_windows_for_others(writer, plan.period, self.other_streams, until)
            packages = writer.packages
            writer.cut_by_time(plan.period)
            if self.other_streams and writer.packages != packages:
                self.other_streams.note_sent(writer.covered)
        if plan.flush:
            if made < plan.package_limit:
                writer.flush()
        elif writer.pending:
            writer.deadline = writer.oldest_born + plan.max_wait
            if now >= writer.deadline:
                writer.deadline = _NEVER
                if writer.idle and plan.package_limit:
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
            self._send_other_streams(self.other_streams, self.writer.covered - 1)
        self.writer.publish()

    def _cut_everything(self, plan: Plan) -> None:
        size = plan.size if plan.package_limit == ALL else self.rule.largest_package
        if self._latest:
            self._latest.cut_the_rest()
        elif plan.period:
            if self.other_streams:
                cut_windows_for_others(self.writer, plan.period, self.other_streams, None)
            self.writer.cut_by_time(plan.period, True)
        elif size:
            self.writer.cut_by_size(size, ALL)
        self.writer.flush()

    def _check_for_trouble(self, now: float) -> None:
        self._next_check = now + CHECK_INTERVAL
        if self._has_warned:
            return
        can_overflow = not self.rule.joins and not self._latest
        overload = self._overload.check(self.policy, self.max_delay) if can_overflow else None
        if warning := overload or self.rule.warning:
            self._has_warned = True
            self.warn(warning)
