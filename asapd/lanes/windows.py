"""Cuts a lane's events into windows of the source's time. All times are the source's."""

from asapd._core import Writer
from asapd.base.clock_resets import is_reset
from asapd.lanes.other_streams import OtherStreams
from asapd.policies.rule import Plan
from asapd.sources.source import Batch


def cut_windows_for_others(
    writer: Writer, period: int, others: OtherStreams, until: int | None
) -> None:
    """A window with no event is sent if other streams have records in it, and only once.

    It cuts those that are over by `until`, or all.
    """
    while others.unsent:
        # A record that came after its own window has gone goes with the next.
        time = others.unsent[0]
        if (
            writer.packages
            and time < writer.covered
            and not is_reset(writer.covered, time + period)
        ):
            time = writer.covered
        start = writer.window_start(time, period)
        end, packages = start + period, writer.packages
        if until is not None and until < end:
            return
        writer.cut_by_time(period, True, end)
        has_events = writer.packages != packages and writer.covered >= end
        if not has_events and not writer.cut_window(0, start, end):
            return
        others.note_sent(end)


class LatestWindows:
    """Holds events back until the client is free, since what is sent cannot be taken back."""

    def __init__(self, writer: Writer, period: int) -> None:
        self.end: int | None = None  # of the next window, if the client is free by then
        self._writer = writer
        self._period = period
        self._was_missed = False

    def prepare(self, batch: Batch) -> None:
        """Before the batch's events are added."""
        writer, events = self._writer, batch.events
        if self.end is not None and is_reset(self.end - self._period, batch.until):
            self.cut_the_rest()
        if self.end is None:
            writer.discard(writer.pending, False)  # an earlier policy's
            start = min(int(events["t"][0]), batch.until) if len(events) else batch.until
            self.end = start + self._period
        elif writer.room < len(events):
            self._thin_before(batch.until - self._period)

    def cut(self, plan: Plan, until: int, *, is_current: bool) -> None:
        """Nothing is cut from a batch that is not current, while the daemon catches up."""
        assert self.end is not None
        if until >= self.end and is_current:
            if self._writer.idle:
                if self._was_missed or until - self.end >= plan.package_limit * self._period:
                    self.end = until
                while self.end <= until and self._cut_window(self.end):
                    self.end += self._period
            self._was_missed = self.end <= until
        self._writer.rest_until(self.end)

    def cut_the_rest(self) -> None:
        """Before a gap or the end. The next window starts afresh."""
        writer = self._writer
        if self.end is not None and writer.pending:
            end = max(self.end, writer.until + 1)
            self._thin_before(end - self._period)
            writer.cut_window(writer.pending, end - self._period, end)
        self.end, self._was_missed = None, False

    def _cut_window(self, end: int) -> bool:
        writer, start = self._writer, end - self._period
        if start != writer.covered:  # or an event that came a little late would be lost
            self._thin_before(start)
        return writer.cut_window(writer.pending_before(end), start, end)

    def _thin_before(self, time: int) -> None:
        self._writer.discard(self._writer.pending_before(time), False)
