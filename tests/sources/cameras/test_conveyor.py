"""Both ends in one process."""

import math
import os
import random
from types import SimpleNamespace

import numpy as np
import pytest

from asap_client import EVENT_DTYPE, IMU_DTYPE
from asapd.base.chunk import Chunk
from asapd.sources.cameras import conveyor

TOTALS = dict.fromkeys(("lost_events", "overflows", "sheds", "clock_restarts"), 0)
DEVICE = SimpleNamespace(complete_until=5, clock_reading=(5, 1.0), **TOTALS)


@pytest.fixture
def ends(monkeypatch):
    monkeypatch.setattr(conveyor, "CAPACITY", 1024)
    monkeypatch.setattr(conveyor, "_MOST_IN_A_NOTICE", 200)
    memory, reading, writing = descriptors = conveyor.make_conveyor()
    yield conveyor.Sender(memory, writing), conveyor.Receiver(memory, reading)
    for descriptor in descriptors:
        os.close(descriptor)


def numbered(first, count):
    events = np.zeros(count, EVENT_DTYPE)
    events["t"] = np.arange(first, first + count)
    return events


def test_whatever_the_two_ends_pace_nothing_is_overwritten_and_each_hole_is_told(ends):
    (sender, receiver), draw = ends, random.Random(1)
    sent = expected = lost = holes = plain_ones = 0
    for _ in range(6000):
        if draw.random() < 0.3:
            count, imu = draw.choice([1, 3, 150, 450]), np.zeros(draw.choice([0, 0, 3]), IMU_DTYPE)
            if len(imu) or draw.random() < 0.5:
                sender.send(Chunk(numbered(sent, count), *[imu][: len(imu)]), DEVICE)
            else:
                assert sender.send_plain(numbered(sent, count), 5, 5, 1.0)
            sent += count
            continue
        if plain := receiver.take_plain():
            events, plain_ones = plain[0], plain_ones + 1
        elif receiver.notices:
            chunk = receiver.take(notice := receiver.notices.popleft())
            assert chunk.after_gap == (notice.lost_events > lost)
            events, holes = chunk.events, holes + chunk.after_gap
            expected, lost = expected + notice.lost_events - lost, notice.lost_events
        else:
            continue
        assert events["t"].tolist() == list(range(expected, expected + len(events)))
        expected += len(events)
    assert min(holes, plain_ones) > 20
    assert lost < sent / 2


def test_with_no_client_events_are_only_counted(ends):
    sender, receiver = ends
    for step, counts in [(math.inf, (0, 7)), (0.01, (7, 7))]:
        receiver.ask_for(step, frozenset())
        sender.send(Chunk(numbered(0, 7)), DEVICE)
        receiver.fetch()
        notice = receiver.notices.popleft()
        assert (len(receiver.take(notice).events), notice.unwanted_events) == counts


@pytest.mark.parametrize("demand", [(0.01, frozenset()), (0.0, frozenset(["imu"]))])
def test_a_driver_s_own_loop_is_stopped_until_a_new_demand_has_been_seen(ends, demand):
    sender, receiver = ends
    receiver.ask_for(*demand)
    assert not sender.send_plain(numbered(0, 7), 5, 5, 1.0)
    sender.demand()
    assert sender.send_plain(numbered(7, 7), 5, 5, 1.0)
