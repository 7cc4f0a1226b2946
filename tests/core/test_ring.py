import math
from itertools import product

import numpy as np
import pytest

from support.events import all_events, make_events
from support.rings import ALL, NOW, ring_ends


def send(writer, times, size, now=NOW, until=0):
    writer.begin(now, until, now)
    writer.append(make_events(times), ALL)
    writer.cut_by_size(size, ALL)
    writer.publish()


@pytest.mark.parametrize("size", [1000, 3000])
@pytest.mark.parametrize("batch", [700, 1010])
def test_packages_are_whole_across_the_end_of_the_ring(size, batch):
    with ring_ends(4096) as (writer, reader):
        packages = []
        for start in range(0, 30 * batch, batch):
            send(writer, range(start, start + batch), size)
            packages += reader.take_all()
    assert {len(package.events) for package in packages} == {size}
    assert all_events(packages)["t"].tolist() == list(range(30 * batch // size * size))
    assert [package.sequence for package in packages] == list(range(len(packages)))


@pytest.mark.parametrize("count", [2, 3, 4, 5, 18, 19])
def test_a_late_event_is_inside_its_span_wherever_it_lies_in_a_batch(count):
    for late, split in product(range(1, count), range(count)):
        times = [5 if index == late else 100 + index for index in range(count)]
        with ring_ends(4096) as (writer, reader):
            send(writer, times[:split], count)
            send(writer, times[split:], count)
            (package,) = reader.take_all()
        assert package.events["t"].tolist() == times
        assert (package.start, package.end) == (5, max(times) + 1)


def test_a_client_that_keeps_up_stays_at_the_start_of_the_ring():
    with ring_ends() as (writer, reader):
        reader._copy = False
        addresses = set()
        for start in range(0, 40 * 1001, 1001):
            send(writer, range(start, start + 1001), 1000)
            addresses.update(package.events.ctypes.data for package in reader.take_all())
    assert len(addresses) == 1


def test_pending_events_that_lie_across_the_end_of_the_ring_stay_whole():
    with ring_ends(4096) as (writer, reader):
        send(writer, range(4000), 1000)
        assert [reader.receive(0).sequence for _ in range(2)] == [0, 1]
        send(writer, range(4000, 4300), 1000)
        reader.take_all()
        send(writer, range(4300, 5000), 1000)
        (package,) = reader.take_all()
    assert package.events["t"].tolist() == list(range(4000, 5000))


def test_freeing_a_ring_leaves_whole_what_its_client_still_sees():
    with ring_ends(2**20) as (writer, reader):
        reader._copy = False
        send(writer, range(900_000), 900_000)
        view = reader.receive(0).events
    del writer
    assert (view["t"] == np.arange(900_000)).all()


def test_a_lent_package_is_never_overwritten_and_the_overflow_is_counted():
    with ring_ends(4096) as (writer, reader):
        reader._copy = False
        send(writer, range(1000), 1000)
        held = reader.receive(0).events
        for start in range(1000, 20000, 1000):
            send(writer, range(start, start + 1000), 1000)
        assert held["t"].tolist() == list(range(1000))
        assert [package.dropped for package in reader.take_all()] == [0, 0, 0]
        send(writer, range(20000, 21000), 1000)
        (fresh,) = reader.take_all()
        assert (fresh.dropped, fresh.events["t"][0]) == (16000, 20000)
        assert reader._snapshot()[0] == (21000, 0, 0, 16000, 5000)


def test_an_overflow_leaves_no_hole_inside_a_package():
    with ring_ends(4096) as (writer, reader):
        send(writer, range(3500), 1000)
        send(writer, range(3500, 4500), 1000)
        reader.take_all()
        send(writer, range(4500, 5500), 1000)
        (package,) = reader.take_all()
        assert package.events["t"].tolist() == list(range(4500, 5500))
        assert package.dropped == 1500


def test_a_stale_package_is_skipped_only_if_newer_events_exist():
    with ring_ends() as (writer, reader):
        writer.configure(0.1, False)
        send(writer, range(30), 10)
        (newest,) = reader.take_all(NOW + 0.11)
        assert (newest.events["t"][0], newest.dropped) == (20, 20)

        send(writer, range(30, 50), 10, NOW + 1)
        assert len(reader.take_all(NOW + 1.09)) == 2

        send(writer, range(50, 65), 10, NOW + 2)  # five newer events are pending
        assert reader.take_all(NOW + 2.11) == []


def test_events_that_were_thinned_away_count_as_newer():
    with ring_ends() as (writer, reader):
        writer.configure(0.1, True)
        send(writer, range(10), 10)
        writer.append(make_events(range(10, 20)), 0)
        writer.publish()
        assert reader.take_all(NOW + 1) == []


def test_times_are_those_of_the_oldest_event_and_of_the_last_batch():
    with ring_ends() as (writer, reader):
        send(writer, [1000, 2000], 3, NOW, until=2500)
        send(writer, [4000], 3, NOW + 0.002, until=4500)
        (package,) = reader.take_all(NOW + 0.0021)
    assert package.building_time == pytest.approx(0.003)
    assert package.delivery_time == pytest.approx(0.0001)
    assert package.latency == pytest.approx(0.0036)


def test_an_event_from_ahead_of_its_sources_clock_ages_from_its_arrival():
    with ring_ends() as (writer, reader):
        send(writer, [50_000], 1, until=0)
        (package,) = reader.take_all(NOW + 0.002)
    assert package.latency == pytest.approx(0.002)


def test_joined_packages_come_as_one_with_their_overall_share():
    with ring_ends() as (writer, reader):
        writer.configure(math.inf, True)
        for keep in (100, 0, 20):
            writer.append(make_events(range(100)), keep)
            writer.flush()
        writer.publish()
        (package,) = reader.take_all()
    assert len(package.events) == 120
    assert package.gamma == pytest.approx(0.4)


def test_the_time_between_two_requests_is_fed_back_and_waiting_is_not():
    with ring_ends() as (writer, reader):
        for index, (taken, done) in enumerate([(1, 1.25), (5, 5.5)]):
            send(writer, range(10 + index), 10 + index)
            reader._fixed_time = round((NOW + taken) * 1e9)
            assert reader.receive(0)
            reader.take_all(NOW + done)
        writer.begin(NOW + 6)
        assert [sample[:2] for sample in writer.new_samples(8)] == [(10, 0.25), (11, 0.5)]


def test_a_report_replaces_the_measured_time():
    with ring_ends() as (writer, reader):
        send(writer, range(10), 10)
        reader.receive(0)
        reader.report(1e-5)
        reader.take_all(NOW + 3)
        writer.begin(NOW + 3)
        assert [sample[:2] for sample in writer.new_samples(8)] == [(10, 1e-5)]


@pytest.mark.parametrize(
    ("times", "until", "windows"),
    [
        ([5, 104, 105, 204, 1000], 1004, [[5, 104], [105, 204]]),
        ([5, 104, 105, 204, 1000], 1005, [[5, 104], [105, 204], [1000]]),
        ([-250, -151, -150, 0], 0, [[-250, -151], [-150]]),
        ([0, 101, 98, 150, 200], 200, [[0], [101, 98, 150]]),
        ([10**9, 10**9 + 1, 0, 1, 100], 100, [[10**9, 10**9 + 1], [0, 1]]),
    ],
)
def test_time_windows_count_from_the_first_event(times, until, windows):
    with ring_ends() as (writer, reader):
        writer.begin(NOW, until, NOW)
        writer.append(make_events(times), ALL)
        writer.cut_by_time(100)
        writer.publish()
        assert [package.events["t"].tolist() for package in reader.take_all()] == windows


def test_a_window_larger_than_half_the_ring_is_split():
    with ring_ends(4096) as (writer, reader):
        writer.append(make_events(np.zeros(3000)), ALL)
        writer.cut_by_time(100)
        writer.publish()
        assert [len(package.events) for package in reader.take_all()] == [2048]


@pytest.mark.parametrize("is_overflow", [True, False])
def test_no_span_stands_for_events_that_were_dropped(is_overflow):
    with ring_ends(4096) as (writer, reader):
        send(writer, range(15), 10)
        if is_overflow:
            send(writer, range(15, 5000), 10)
        else:
            writer.drop(5)
        send(writer, range(5000, 5010), 10)
        spans = [(package.start, package.end) for package in reader.take_all()]
    assert spans == [(0, 10), (5000, 5010)]


def test_a_joined_package_tells_of_the_losses_between_its_parts():
    with ring_ends() as (writer, reader):
        writer.configure(math.inf, True)
        send(writer, range(10), 10)
        writer.count_missing(0, 7)
        send(writer, range(17, 27), 10)
        assert [(len(each.events), each.dropped) for each in reader.take_all()] == [(20, 7)]


def test_a_package_of_this_turns_events_has_not_waited_though_older_ones_were_discarded():
    with ring_ends() as (writer, reader):
        send(writer, range(20), 10)  # not taken, so what follows has to move up to them
        send(writer, range(20, 25), 10)
        writer.begin(NOW + 1, 35, NOW + 0.5)
        writer.append(make_events(range(25, 35)), ALL)
        writer.drop(5)
        writer.cut_by_size(5, ALL)
        writer.publish()
        *_, first, second = reader.take_all(NOW + 1)
    assert (first.events["t"][0], first.delivery_time, second.delivery_time) == (25, 0, 0)
