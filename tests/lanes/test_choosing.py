"""Marking, and choosing by rank, as the ring does them."""

import math

import numpy as np
import pytest

from asap_client import Budget
from support.events import make_events
from support.lanes import Bench
from support.rings import ALL, NOW, ring_ends

RANK_BYTE = 14


def ranked_events(ranks):
    events = make_events(range(len(ranks)))
    events.view(np.uint8)[RANK_BYTE::16] = ranks
    return events


@pytest.mark.parametrize("wanted", [0, 1, 333, 999, 1000])
@pytest.mark.parametrize("marks", [False, True])
def test_exactly_the_highest_ranks_are_chosen(marks, wanted):
    ranks = np.random.default_rng(1).integers(0, 256, 1000) // 40 * 42
    with ring_ends() as (writer, reader):
        writer.configure(math.inf, True, marks, True)
        writer.append(ranked_events(ranks), *((ALL, wanted) if marks else (wanted,)))
        writer.flush()
        writer.publish()
        times = [t for p in reader.take_all() for t in p.events["t"][p.chosen]]
    assert sorted(ranks[times]) == sorted(ranks)[1000 - wanted :]


def test_marks_favour_no_place_in_a_batch():
    times_chosen = np.zeros(100)
    with ring_ends() as (writer, reader):
        writer.configure(math.inf, True, True)
        for _ in range(2000):
            writer.begin(NOW)
            writer.append(make_events(range(100)), ALL, 25)
            writer.flush()
            writer.publish()
            times_chosen += reader.take_all()[0].chosen
    assert times_chosen.sum() == 50_000
    assert abs(times_chosen - 500).max() < 90


def test_joined_packages_add_up_their_marks_and_feed_both_counts_back():
    with ring_ends() as (writer, reader):
        writer.configure(math.inf, True, True)
        for start, keep, choose in ((0, ALL, 0), (100, 50, 10), (200, ALL, 30)):
            writer.append(make_events(range(start, start + 100)), keep, choose)
            writer.cut_by_size(40, ALL)
        assert writer.pending_chosen() + writer.waiting_chosen() == 40
        writer.flush()
        writer.publish()
        reader.set_clock(NOW)
        package = reader.receive(0)
        writer.begin(NOW)
        assert (writer.busy_size, writer.busy_chosen()) == (250, 40)
        reader.report(0.25)
        writer.begin(NOW)
        assert [(size, time, chosen) for size, time, _, chosen in writer.new_samples(8)] == [
            (250, 0.25, 40)
        ]
        assert reader._snapshot()[0] == (300, 0, 50, 0, 250)
    assert (len(package.events), package.chosen.sum()) == (250, 40)
    assert package.gamma == pytest.approx(40 / 300, rel=0.1)


def test_a_policy_that_does_not_mark_chooses_every_event_whatever_its_spare_bytes_hold():
    events = make_events(range(10))
    events.view(np.uint8)[13::16] = [0, 7] * 5
    with Bench(Budget(0.01)) as bench:
        bench.feed([0], 0)
        (package,) = bench.feed(events, 10)
    assert package.chosen.dtype == bool
    assert package.chosen.tolist() == [True] * 10


@pytest.mark.parametrize("order", [(True, False), (False, True)])
def test_packages_from_before_and_after_a_change_to_marking_are_not_joined(order):
    with ring_ends() as (writer, reader):
        for marks in order:
            writer.configure(math.inf, True, marks)
            writer.append(make_events(range(10)), ALL, 3)
            writer.flush()
        writer.publish()
        chosen = [package.chosen.sum() for package in reader.take_all()]
    assert chosen == [3 if marks else 10 for marks in order]


def test_thinning_what_is_pending_keeps_the_count_of_its_marks_true():
    with ring_ends() as (writer, reader):
        writer.configure(math.inf, True, True)
        writer.append(make_events(range(100)), ALL, 50)
        writer.thin_pending(20)
        counted = writer.pending_chosen()
        writer.flush()
        writer.publish()
        assert counted == reader.take_all()[0].chosen.sum()
