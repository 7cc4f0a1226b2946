"""The merge of a pool's outputs, on a clock that the test drives."""

import pytest

from asapd.sources.published.merge import Member, Merge
from asapd.sources.source import Batch
from support.events import make_events

MAX_DELAY = 0.1


class Pool:
    def __init__(self):
        self.merge = Merge()
        self.merge.members = self.first, self.second = [Member(MAX_DELAY), Member(MAX_DELAY)]

    def hear(self, member, times, until, *, has_work=True, finished=0):
        batch = Batch(make_events(times), until, until / 1e6)
        self.merge.add(member, batch, finished, has_work=has_work)

    def take(self, now, most=100):
        batch = self.merge.take(now, most)
        assert batch.host_time == pytest.approx(batch.until / 1e6)
        return batch.events["t"].tolist(), batch.until, batch.lost, batch.after_gap


@pytest.fixture
def pool():
    """The first member works on 100 to 200, and the second has finished 200 to 300."""
    made = Pool()
    made.hear(made.first, [105, 110], 110)
    made.hear(made.second, [210, 290], 300, has_work=False, finished=1)
    assert made.take(0) == ([105, 110], 110, 0, False)
    return made


def test_later_events_wait_for_the_member_that_has_earlier_work(pool):
    assert pool.take(MAX_DELAY * 0.99) == ([], 110, 0, False)
    pool.hear(pool.first, [150], 300, has_work=False, finished=1)
    assert pool.take(MAX_DELAY, most=2) == ([150, 210], 210, 0, False)
    assert pool.take(MAX_DELAY) == ([290], 300, 0, False)


def test_a_frozen_member_is_awaited_once_and_what_it_writes_late_is_counted(pool):
    assert pool.take(MAX_DELAY) == ([210, 290], 300, 0, True)
    pool.hear(pool.second, [310], 400, has_work=False, finished=2)
    assert pool.take(MAX_DELAY) == ([310], 400, 0, False)
    pool.hear(pool.first, [150, 160], 400, finished=1)
    pool.hear(pool.second, [510], 600, has_work=False, finished=3)
    assert pool.take(1) == ([], 400, 2, False)  # it has caught up, so it is awaited again


def test_a_dead_member_is_not_awaited_and_its_work_is_a_gap(pool):
    pool.merge.end(pool.first)
    assert pool.take(0) == ([210, 290], 300, 0, True)


def test_the_merge_follows_a_reset_of_the_clock():
    pool = Pool()
    pool.hear(pool.first, [900_000], 900_100, has_work=False, finished=1)
    pool.hear(pool.second, [], 900_100, has_work=False)
    assert pool.take(0) == ([900_000], 900_100, 0, False)
    pool.hear(pool.first, [], 200, has_work=False, finished=1)
    pool.hear(pool.second, [100], 200, has_work=False, finished=1)
    assert pool.take(0) == ([100], 200, 0, False)
