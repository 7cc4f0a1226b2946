"""A device that sends too much, on a simulated clock that serving an event moves on."""

import numpy as np
import pytest

from asap_client import EVENT_DTYPE, IMU_DTYPE
from asapd.plugins import Chunk
from asapd.sources.live.source import LiveSource
from asapd.sources.shedder import Shedder
from support.devices import TICK, Camera
from support.processes import wait_until

CAPACITY = 10e6  # events a second


class Run:
    """The camera's clock reads the true time, and its driver keeps all that is not read."""

    def __init__(self):
        self.now, self.camera, self._made_until, self.sent = 10.0, Camera(), 10.0, 0
        self.imu = self.imu_sent = 0
        self.source = LiveSource("camera", lambda: self.camera, TICK, {}, lambda: self.now)
        wait_until(lambda: self.source.poll(self.now) or self.source.trouble is None)
        self.shedder, self.batches = Shedder(self.source), []

    def go(self, seconds, rate, rest=0.0):
        """Returns each batch's true age and the age that the source gives it."""
        end, ages = self.now + seconds, []
        while self.now < end:
            self.make(rate)
            self.shedder.shed_if_late(began := self.now)
            batch = self.source.poll(self.now)
            if batch and len(batch.events):
                self.now += len(batch.events) / CAPACITY
                self.shedder.note_served(batch, began, lambda: self.now)
                first, last = batch.events["t"][[0, -1]].tolist()
                told = self.now - batch.host_time + (batch.until - first) / 1e6
                ages.append((self.now - first / 1e6, told))
                self.batches.append((first, last, len(batch.events), batch.lost, batch.after_gap))
                self.imu += len(batch.imu or b"") // IMU_DTYPE.itemsize
            self.now = max(self.now + rest * (not self.source.behind), self.source.due)
        return np.array(ages).T

    def make(self, rate):
        while self._made_until + TICK <= self.now:
            start, self._made_until = round(self._made_until * 1e6), self._made_until + TICK
            events, imu = np.zeros(round(rate * TICK), EVENT_DTYPE), np.zeros(1, IMU_DTYPE)
            events["t"], imu["t"] = start + np.arange(len(events)) * 500 // len(events), start
            self.camera.arrived.append(Chunk(events, imu))
            self.sent, self.imu_sent = self.sent + len(events), self.imu_sent + 1


@pytest.mark.parametrize("load", [1.1, 3])
def test_ages_stay_short_and_true_and_every_loss_is_counted_and_marked(load, caplog):
    run = Run()
    run.go(0.1, 2e6)
    true, told = run.go(1.2, load * CAPACITY)
    assert np.median(true) < 0.02
    assert np.abs(true - told).max() < 0.001
    assert run.shedder.is_overloaded(run.now)
    run.go(0.03, 2e6)
    assert run.go(1.1, 2e6)[0].max() < 0.002
    assert not run.shedder.is_overloaded(run.now)

    first, last, counts, lost, marks = np.array(run.batches).T
    assert counts.sum() + lost.sum() == run.sent
    assert counts.sum() > 0.9 * 1.2 * CAPACITY
    assert run.source.facts()["dropped"] == lost.sum()
    assert (marks == (lost > 0)).all()
    assert not (first[1:] - last[:-1] > 1)[marks[1:] == 0].any()
    assert run.imu == run.imu_sent
    assert caplog.text.count("camera sends more than the daemon can carry") == 1


def test_the_backlog_of_a_stall_is_worked_off_whole_with_its_true_age():
    run = Run()
    run.go(0.1, 2e6)
    run.now += 0.6
    true, told = run.go(0.3, 2e6)
    assert true[0] > 0.6
    assert np.abs(true - told).max() < 0.001
    assert run.source.facts()["dropped"] == 0


def test_what_piles_up_in_a_rest_is_not_shed_once_the_overload_is_over():
    run = Run()
    run.go(0.3, 3 * CAPACITY)
    run.go(0.05, 0.5 * CAPACITY)
    dropped = run.source.facts()["dropped"]
    run.go(0.3, 0.5 * CAPACITY, rest=0.02)
    assert run.source.facts()["dropped"] == dropped > 0


def test_a_long_backlog_is_worked_off_whole_though_slowly_and_with_more_stalls():
    run = Run()
    run.go(0.1, 4e6)
    run.now += 0.5
    for _ in range(3):
        run.go(0.05, 4e6)
        run.now += 0.1
    assert run.go(0.8, 4e6)[0][-1] < 0.002
    assert run.source.facts()["dropped"] == 0
