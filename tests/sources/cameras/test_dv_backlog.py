import itertools

import pytest

from asapd.sources.cameras.dv_backlog import newest_of
from support.events import make_events
from support.recordings import event_store


def packets(numbers):
    """Ten events each, 50 µs apart. Those with following numbers have no pause between them."""
    return (event_store(make_events(range(n * 500, n * 500 + 500, 50))) for n in numbers)


@pytest.mark.parametrize(
    ("numbers", "kept", "has_overflowed"),
    [
        (range(300), range(300), False),
        (range(9, 200), range(9, 200), False),  # a still scene
        (range(9, 265), range(9, 265), True),
        ([0, 1, *range(9, 265)], range(9, 265), True),  # the reader was held up halfway
        ([*range(200), *range(209, 300)], [*range(200), *range(209, 300)], False),
    ],
)
def test_only_a_pause_before_a_full_queue_is_an_overflow(numbers, kept, has_overflowed):
    backlog = newest_of(packets(numbers), 10**6, -50, 500)
    assert [packet.getLowestTime() // 500 for packet in backlog.packets] == list(kept)
    assert backlog[1:] == (10 * (len(numbers) - len(kept)), has_overflowed)


def test_a_queue_that_never_runs_dry_gives_its_newest_and_counts_the_rest():
    backlog = newest_of(endless := packets(itertools.count()), 35, -50, 500)
    taken = next(endless).getLowestTime() // 500
    assert [p.getLowestTime() // 500 for p in backlog.packets] == list(range(taken - 3, taken))
    assert backlog[1:] == (10 * (taken - 3), False)
