import numpy as np
import pytest

from asap_client import EVENT_DTYPE
from asapd._core import Ranker
from core import plain_ranking

SENSOR = (40, 33)
RANK_BYTE = 14
STAMPS_COME_ROUND = 2**24


def events_of(t, x, y, p=1):
    events = np.zeros(np.broadcast(t, x, y, p).size, EVENT_DTYPE)
    events["t"], events["x"], events["y"], events["p"] = t, x, y, p
    return events


def ranks_of(events, sensor=SENSOR, batches=1):
    ranker, out = Ranker(*sensor), np.empty_like(events)
    for part in np.array_split(np.arange(len(events)), batches):
        ranker.rank(events[part[0] : part[-1] + 1], out[part[0] :])
    assert np.array_equal(out, events)
    return out.view(np.uint8)[RANK_BYTE::16]


def scatter(count, microseconds, sensor=SENSOR):
    random = np.random.default_rng(0)
    x, y, p = (random.integers(bound, size=count) for bound in (*sensor, 2))
    return events_of(np.sort(random.integers(microseconds, size=count)), x, y, p)


@pytest.mark.parametrize("start", [0, -60_000, STAMPS_COME_ROUND - 60_000, 2**32 - 60_000, 10**15])
def test_ranks_are_the_plain_ones_through_jitter_silence_and_a_reset(start):
    events = scatter(8000, 200_000, (42, 35))
    events["x"] -= 1  # some are off each edge
    events["y"] -= 1
    events["t"] += start
    events["t"][::9] -= 400
    events["t"][5000:] += 300_000
    events["t"][6500:] -= 2_000_000
    expected = plain_ranking.ranks(events.tolist(), SENSOR)
    assert {0, 1} < set(expected)
    assert len(set(expected)) > 50
    assert ranks_of(events, batches=17).tolist() == expected


@pytest.mark.parametrize(
    ("t", "x", "p", "support"),
    [
        ([0, 0, 9000], [4, 6, 5], 1, 2),
        ([0, 9000, 11_000], [4, 6, 5], 1, 1),
        (0, [4, 6, 5], [0, 0, 1], 0),
        (0, [3, 7, 5], 1, 0),
        (0, [5, 5, 5], 1, 0),  # a hot pixel does not support itself
        (0, [4, 4, 5], 1, 1),
    ],
)
def test_support_is_recent_neighbours_of_the_same_polarity(t, x, p, support):
    assert min(ranks_of(events_of(t, x, 5, p))[-1], 2) == support


def test_a_pixel_that_never_fired_gives_no_support_at_any_time():
    times = np.arange(2**16 + 1) * 256
    assert not ranks_of(events_of(times, 0, 0)).any()


def test_stamps_that_come_round_seldom_support_noise():
    vga = (640, 480)
    ranks = ranks_of(scatter(400_000, 8 * STAMPS_COME_ROUND, vga), vga)
    assert np.mean(ranks > 0) < 0.005
    assert np.mean(ranks > 1) < 0.0001


def test_a_busy_tile_passes_about_as_many_as_a_quieter_one():
    events = scatter(220_000, 200_000, (16, 16))
    is_quiet = np.arange(len(events)) % 5 == 0
    events["x"][is_quiet] += 16
    ranks = ranks_of(events)
    assert is_quiet[ranks > np.quantile(ranks, 0.9)].mean() == pytest.approx(0.5, abs=0.05)


def test_a_pixels_first_event_goes_before_its_repeats():
    x, y = np.mgrid[:320, :32].reshape(2, -1).repeat(2, axis=1)
    ranks = ranks_of(events_of(x * 1000, x, y), (320, 32))
    is_chosen = ranks > np.quantile(ranks, 0.8)
    assert is_chosen[::2].sum() > 5 * is_chosen[1::2].sum() > 0


def test_support_still_comes_first_in_a_tile_whose_clock_is_stuck():
    assert ranks_of(scatter(400_000, 1, (4, 4)))[1000:].min() == 2


def test_a_sensor_of_unknown_size_ranks_all_alike():
    assert not ranks_of(scatter(1000, 1000), (0, 0)).any()


def test_too_little_room_is_refused():
    with pytest.raises(ValueError, match="no room"):
        Ranker(*SENSOR).rank(scatter(10, 10), np.empty(9, EVENT_DTYPE))
