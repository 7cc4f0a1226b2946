"""Both ends in one process, and the wait that serves what comes through."""

import math
import os
import random
import time
from types import SimpleNamespace

import numpy as np
import pytest

from asap_client import EVENT_DTYPE, IMU_DTYPE, FixedSize
from asapd._core import ClockMap, Intake, wait_and_serve
from asapd.base.chunk import Chunk
from asapd.sources.live import conveyor
from support.events import RESOLUTION, all_events
from support.lanes import Bench
from support.processes import PATIENCE

COUNTERS = ("lost_events", "overflows", "gaps", "sheds", "clock_restarts")


@pytest.fixture
def ends(monkeypatch):
    monkeypatch.setattr(conveyor, "CAPACITY", 1024)
    descriptor, reading, writing = descriptors = conveyor.make_conveyor()
    memory, device = conveyor.Memory(descriptor), SimpleNamespace(**dict.fromkeys(COUNTERS, 0))
    sender = conveyor.Sender(memory, writing, device)
    intake = Intake(memory.cells, reading, RESOLUTION, ClockMap())
    yield SimpleNamespace(sender=sender, intake=intake, memory=memory, device=device)
    for each in descriptors:
        os.close(each)


def numbered(first, count):
    events = np.zeros(count, EVENT_DTYPE)
    events["t"] = np.arange(first, first + count)
    return events


def send(ends, first, count, **others):
    end = first + count
    ends.sender.put(Chunk(numbered(first, count), **others), end, (end, time.monotonic()))


def take(intake, most=1000):
    intake.fetch()
    count, *_, lost, after_gap, imu, _, _ = intake.take(room := np.empty(most, EVENT_DTYPE), 0)
    return room[:count]["t"].tolist(), lost, after_gap, len(imu or b"") // IMU_DTYPE.itemsize


def test_whatever_the_two_ends_pace_nothing_is_overwritten_and_each_hole_is_told(ends):
    draw, sent, expected, holes, all_lost = random.Random(1), 1, 0, 0, 0
    send(ends, 0, 1)
    for _ in range(6000):
        if draw.random() < 0.3:
            count = draw.choice([1, 3, 150, 450])
            send(ends, sent, count, imu=np.zeros(draw.choice([0, 0, 3]), IMU_DTYPE))
            sent += count
            continue
        times, lost, after_gap, _ = take(ends.intake, draw.choice([100, 1000]))
        assert after_gap == (lost > 0)
        assert times == list(range(expected + lost, expected + lost + len(times)))
        expected, holes, all_lost = expected + lost + len(times), holes + after_gap, all_lost + lost
    assert holes > 20
    assert all_lost < sent / 2


def test_with_no_client_events_are_only_counted(ends):
    for step, counts in [(math.inf, (0, 7)), (0.01, (7, 7))]:
        ends.memory.ask_for(step, frozenset())
        send(ends, 0, 7)
        assert (len(take(ends.intake)[0]), ends.intake.unwanted) == counts


def test_a_skipped_backlog_is_counted_and_its_other_streams_are_kept(ends):
    for first in range(0, 500, 100):
        send(ends, first, 100, imu=np.zeros(2, IMU_DTYPE))
    ends.intake.fetch()
    assert ends.intake.skip(150) == 350
    assert take(ends.intake) == (list(range(350, 500)), 350, True, 10)


def test_the_wait_serves_all_that_has_come_and_returns_at_a_silence_or_a_request(ends):
    reading, writing = os.pipe()
    with Bench(FixedSize(10), max_delay=None) as bench:
        intakes = ((bench.dispatcher.core, ends.intake),)
        send(ends, 0, 30)
        ends.device.gaps = 1
        send(ends, 100, 20)
        ends.intake.patience = 0.001
        for _ in range(2):  # a batch ends at a gap, and a backlog is left to the shedder
            assert wait_and_serve(PATIENCE, (reading,), intakes) == []
        ends.intake.patience = PATIENCE
        os.write(writing, b"!")
        send(ends, 120, 10)
        assert wait_and_serve(PATIENCE, (reading,), intakes) == [reading]
        packages = bench.reader.take_all(time.monotonic())
    assert all_events(packages)["t"].tolist() == [*range(30), *range(100, 130)]
    assert [package.after_gap for package in packages].index(True) == 3
    os.close(reading)
    os.close(writing)
