"""The real dispatcher, lanes, rings and readers, on a source and a clock that the test drives."""

import numpy as np

from asap_client import Counts
from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.local_reader import LocalReader
from asapd.lanes.subscription import Hello, Subscription
from asapd.policies import make_rule
from asapd.settings import Limits, Settings
from asapd.sources.source import Batch, Source
from support.events import RESOLUTION, make_events

TICK = 0.001
_START = 100.0


class _DrivenSource(Source):
    description = "the test's source"
    resolution = RESOLUTION
    batch = None

    def poll(self, now):
        batch, self.batch = self.batch, None
        self.due = now + TICK * 0.999  # a little early, whatever the rounding
        return batch

    def close(self):
        pass


class RigClient:
    def __init__(self, rig, hello, copy):
        self.warnings = []
        self.dismissal = None
        self._rig = rig
        self._subscription = Subscription(
            hello, rig.dispatcher, Limits(ring_mib=1), self.warnings.append, seed=0
        )
        self._subscription.lane.dismiss = lambda reason: setattr(self, "dismissal", reason)
        self._reader = LocalReader(self._subscription.rings[0], copy=copy)
        self.capacity = self._subscription.lane.writer.capacity
        self.lane = self._subscription.lane
        rig.dispatcher.share_filters(self.lane, Limits.filter_sets)
        rig.dispatcher.add(self.lane)

    def take(self):
        """Finishes the package in hand, and is busy with the one returned, if there is one."""
        self._reader.set_clock(self._rig.now)
        return self._reader.receive(0)

    def take_all(self):
        return list(iter(self.take, None))

    def report(self, seconds):
        self._reader.report(seconds)

    def set_policy(self, policy):
        self._subscription.adopt(policy, make_rule(policy, self._rig.dispatcher.pacing))

    @property
    def resolution(self):
        return self._reader._snapshot()[1]

    @property
    def counts(self):
        snapshot = self._reader._snapshot()
        return Counts(*snapshot[0], shared=snapshot[4])

    def leave(self):
        self._rig.clients.remove(self)
        self.lane.writer.begin(self._rig.now)
        self._rig.dispatcher.remove(self._subscription.lane)
        self._reader.close()
        self._subscription.close()


class Rig:
    """The source's clock reads 0 at the start, and keeps pace with the host's."""

    def __init__(self, **settings):
        self.until = 0
        self.due = None  # when the dispatcher has asked for its next turn
        self.clients = []
        self.source = _DrivenSource()
        self.dispatcher = Dispatcher(self.source, Settings(tick=TICK, **settings), lambda: self.now)

    @property
    def now(self):
        return _START + self.until / 1e6

    def connect(self, policy, *, max_delay=None, roi=None, filters=None, pool=None, copy=True):
        hello = Hello(policy, max_delay, [], roi, pool=pool, filters=filters or {})
        self.clients.append(RigClient(self, hello, copy))
        return self.clients[-1]

    def turn(self, count=0, *, ticks=1, events=None, **batch):
        """Serves `count` events, and returns them. With `ticks` over 1, the daemon has stalled."""
        start, self.until = self.until, self.until + round(ticks * TICK * 1e6)
        if events is None:
            events = make_events(np.linspace(start, self.until, count, endpoint=False).astype(int))
        self.source.batch = Batch(events.copy(), self.until, self.now, **batch)
        self.due = self.dispatcher.turn()
        return events

    def run(self, ticks, count=0):
        for _ in range(ticks):
            self.turn(count)

    def end(self):
        self.source.ended = True
        self.dispatcher.finish()

    def close(self):
        while self.clients:
            self.clients[0].leave()
