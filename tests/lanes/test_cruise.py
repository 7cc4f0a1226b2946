"""Turns that C takes one after another, on the real clock, and what it must leave to Python."""

import math
import os
import time
from types import SimpleNamespace

import numpy as np
import pytest

from asap_client import IMU_DTYPE, Asap, FixedSize
from asapd.base.chunk import Chunk
from asapd.lanes.dispatcher import Dispatcher
from asapd.lanes.subscription import Subscription, Wishes
from asapd.policies.rule import ALL, Routine
from asapd.settings import Settings
from asapd.sources.cameras import conveyor
from asapd.sources.live.device import Course
from asapd.sources.playback.feeds import LocalFeed
from asapd.sources.playback.source import Playback
from asapd.sources.playback.timeline import Stretch
from asapd.sources.source import Crew
from support.events import RESOLUTION, all_events, make_events
from support.processes import PATIENCE
from support.rings import ClockedReader, ring_ends

EVENTS = make_events(range(0, 100_000, 10))
TOTALS = dict.fromkeys(("lost_events", "overflows", "sheds", "clock_restarts"), 0)


@pytest.fixture
def interruption():
    ends = os.pipe()
    yield ends
    for end in ends:
        os.close(end)


class Belt:
    """A conveyor whose first notice has been taken, and two lanes of 50 events a package."""

    def __init__(self, descriptors, rings, interruption):
        memory, reading, writing = descriptors
        self.sender = conveyor.Sender(memory, writing)
        self.receiver = conveyor.Receiver(memory, reading)
        self.writers, self.readers = zip(*rings, strict=True)
        self.crew = Crew(self.writers, interruption, None, np.empty(1000, np.float32))
        self.offset = time.monotonic() - 1
        self.send(Chunk(), 0)
        self.receiver.fetch()
        self.receiver.take(self.receiver.notices.popleft())
        for writer in self.writers:
            self.set_routine(writer, ALL)

    def set_routine(self, writer, most_events):
        routine = Routine(most_events=most_events)
        writer.set_routine(9e8, ALL, 50, 0, False, math.inf, None, False, routine)

    def send(self, chunk, until, **totals):
        reading = (until, self.offset + until / 1e6)
        device = SimpleNamespace(complete_until=until, clock_reading=reading, **TOTALS | totals)
        self.sender.send(chunk, device)

    def send_plain(self, first, end, delay=0.0):
        until = end * 10
        self.sender.send_plain(EVENTS[first:end], until, until, self.offset + until / 1e6 + delay)

    def cruise(self, patience=PATIENCE):
        course = Course(*RESOLUTION, 0, 10_000, 500, 0, 0, self.offset, patience)
        return self.receiver.cruise(self.crew, course)

    def delivered(self):
        first, second = (all_events(each.take_all(time.monotonic())) for each in self.readers)
        assert first.tolist() == second.tolist()
        return first.tolist()

    def left(self):
        self.receiver.fetch()
        return [self.receiver.take(notice).events.tolist() for notice in self.receiver.notices]


@pytest.fixture
def belt(interruption):
    descriptors = conveyor.make_conveyor()
    with ring_ends() as first, ring_ends() as second:
        yield Belt(descriptors, (first, second), interruption[0])
    for descriptor in descriptors:
        os.close(descriptor)


def outside():
    events = EVENTS[200:300].copy()
    events["x"][7] = RESOLUTION[0]
    return events


UNUSUAL = {
    "a gap": lambda: (Chunk(EVENTS[200:300], after_gap=True), 3000, {}),
    "a loss": lambda: (Chunk(EVENTS[200:300]), 3000, {"lost_events": 1}),
    "a restart": lambda: (Chunk(EVENTS[200:300]), 3000, {"clock_restarts": 1}),
    "another stream": lambda: (Chunk(EVENTS[200:300], np.zeros(1, IMU_DTYPE)), 3000, {}),
    "an event outside": lambda: (Chunk(outside()), 3000, {}),
    "a step back": lambda: (Chunk(make_events([2000, -20_000])), 3000, {}),
    "an earlier time": lambda: (Chunk(EVENTS[200:300]), 1999, {}),
    "too many": lambda: (Chunk(EVENTS[200:701]), 7010, {}),
}


@pytest.mark.parametrize("case", UNUSUAL)
def test_a_cruise_ends_at_what_is_unusual_and_leaves_it_whole(belt, case):
    chunk, until, totals = UNUSUAL[case]()
    belt.send_plain(0, 100, delay=0.001)
    belt.send_plain(100, 200, delay=0.002)
    belt.send(chunk, until, **totals)
    belt.send_plain(800, 900)
    passage = belt.cruise()
    assert passage[:3] == (200, 1990, 2000)
    assert (passage.quickest_reading[0], passage.last_reading[0]) == (1000, 2000)
    assert belt.delivered() == EVENTS[:200].tolist()
    assert belt.left() == [chunk.events.tolist(), EVENTS[800:900].tolist()]


def test_a_batch_that_one_lane_declines_is_given_to_none(belt):
    belt.set_routine(belt.writers[1], most_events=120)
    belt.send_plain(0, 100)
    belt.send_plain(100, 300)
    assert belt.cruise().events == 100
    assert belt.delivered() == EVENTS[:100].tolist()
    assert belt.receiver.take_plain()[0].tolist() == EVENTS[100:300].tolist()


def test_a_quicker_arrival_dates_its_own_batch(belt):
    belt.send_plain(0, 50, delay=-0.25)
    belt.send(Chunk(after_gap=True), 500)
    belt.cruise()
    (package,) = belt.readers[0].take_all(now := time.monotonic())
    assert package.latency == pytest.approx(now - (belt.offset - 0.25), abs=1e-6)


def test_a_backlog_and_a_request_are_left_to_python(belt, interruption):
    belt.send_plain(0, 100)
    assert belt.cruise(patience=0.5) is None  # the last batch is a second old
    os.write(interruption[1], b"!")
    assert belt.cruise() is None
    assert (belt.delivered(), belt.left()) == ([], [EVENTS[:100].tolist()])


@pytest.mark.parametrize("policy", [FixedSize(100), Asap(size_min=100, max_wait=None)], ids=repr)
def test_a_recording_is_played_whole_by_turns_and_cruises(interruption, policy):
    events = make_events(range(0, 600_000, 10))
    stretches = (Stretch(Chunk(part)) for part in np.split(events, 3))
    source = Playback(LocalFeed(stretches, RESOLUTION, ("events",)), "test", 0.002, 1.0)
    settings = Settings(wait_for=1, tick=0.002)
    dispatcher = Dispatcher(source, settings, time.monotonic)
    given = Subscription(Wishes(policy, None, [], None), dispatcher, settings.limits, print, 0)
    dispatcher.add(given.lane)
    reader, packages, cruised = ClockedReader(given.rings[0], copy=True), [], 0
    while not dispatcher.is_done:
        due = dispatcher.turn()
        before = dispatcher.source_events
        reader.set_clock(time.monotonic())
        while package := reader.receive(0):
            packages.append(package)
            reader.report(1e-4)
        if not (dispatcher.may_cruise and dispatcher.cruise(interruption[0])):
            time.sleep(max(due - time.monotonic(), 0))
        cruised += dispatcher.source_events - before
    dispatcher.finish()
    packages += reader.take_all(time.monotonic())
    got, writer = all_events(packages), given.lane.writer
    assert writer.source == dispatcher.source_events == len(events) == len(got) + writer.thinned
    assert got.tolist() == events[got["t"] // 10].tolist()
    assert (np.diff(got["t"]) > 0).all()
    assert (writer.thinned > 0) == isinstance(policy, Asap)
    assert cruised > 0
    reader.close()
