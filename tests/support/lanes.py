"""A dispatcher with one lane, whose batches and clock are in the test's hands."""

import contextlib
from collections import deque

from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.subscription import Hello, Subscription
from asapd.policies import make_rule
from asapd.settings import Settings
from asapd.sources.source import Batch, Source
from support.events import RESOLUTION, make_events
from support.rings import NOW, ClockedReader


class HandFed(Source):
    description = "the test"
    resolution = RESOLUTION

    def __init__(self):
        self.batches = deque()

    def poll(self, now):
        self.due = now
        return self.batches.popleft() if self.batches else None

    def close(self):
        pass


class Bench(contextlib.AbstractContextManager):
    def __init__(self, policy, max_delay=0.1, streams=(), source=None):
        self.now, self.packages, self.warnings = NOW, [], []
        self.source, settings = source or HandFed(), Settings(wait_for=1)
        self.dispatcher = Dispatcher(self.source, settings, lambda: self.now)
        hello = Hello(policy, max_delay, streams)
        self._given = Subscription(hello, self.dispatcher, settings.limits, self.warnings.append, 0)
        self.lane = self._given.lane
        self.dispatcher.add(self.lane)
        self.reader = ClockedReader(self._given.rings[0], copy=True)
        self.reader.take_all(self.now)

    def adopt(self, policy):
        self._given.adopt(policy, make_rule(policy, self.dispatcher.pacing))

    def feed(self, times, until, *, after=0.0005, age=0.0, take=True, behind=False, **fields):
        """Serves one batch, `after` seconds on. Returns the packages that it brought."""
        self.now += after
        events = times if hasattr(times, "dtype") else make_events(times)
        self.source.batches.append(Batch(events, until, self.now - age, **fields))
        self.source.behind = behind
        return self.turn(self.now, take=take)

    def turn(self, now, *, take=True):
        self.now, self.source.due = now, 0.0
        self.dispatcher.turn()
        taken = self.reader.take_all(self.now) if take else []
        self.packages += taken
        return taken

    def __exit__(self, *_):
        self.reader.close()
        self._given.close()
