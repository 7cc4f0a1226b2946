import numpy as np
import pytest

from asapd.sources.synthetic import parse_options, synthetic_feed
from asapd.sources.synthetic.scene import SHAPES


def events_of(text):
    feed = synthetic_feed(parse_options(text))
    return np.concatenate([stretch.chunk.events for stretch in iter(feed.take, None)])


@pytest.mark.parametrize(
    ("options", "per_quarter"),
    [
        ("rate=1234", [308.5] * 4),
        ("rate=1e4,profile=burst,period=1", [2500, 2500, 25_000, 2500]),
        ("rate=0,peak=8e4,profile=ramp,period=1", [5000, 15_000, 15_000, 5000]),
    ],
)
def test_the_rate_follows_the_profile(options, per_quarter):
    times = events_of(f"{options},duration=1")["t"]
    assert np.bincount(times // 250_000) == pytest.approx(per_quarter, abs=1)
    assert (np.diff(times) >= 0).all()


def test_the_flight_hovers_cruises_and_peaks():
    rates = np.bincount(
        events_of("rate=4e4,peak=5e6,profile=flight,period=1,duration=1")["t"] // 1000
    )
    assert (rates[100], rates[300], rates.max()) == pytest.approx((40, 400, 5000), rel=0.01)


def test_a_seed_gives_the_same_events():
    first, again, other = (events_of(f"duration=0.01,seed={seed}") for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def distance_to_outlines(events, seconds):
    points, distances = events["x"] + 1j * events["y"], []
    for shape in SHAPES:
        corners = shape.corners_at(seconds) @ [1, 1j]
        for start, end in zip(corners, np.roll(corners, 1), strict=True):
            along = np.clip(((points - start) / (end - start)).real, 0, 1)
            distances.append(abs(points - start - along * (end - start)))
    return np.min(distances, axis=0)


def test_events_lie_on_the_moving_outlines_except_for_the_noise():
    events = events_of("rate=2e5,duration=5,noise=0.2")
    assert (events["x"].min(), events["x"].max(), events["y"].min(), events["y"].max()) == (
        0,
        345,
        0,
        259,
    )
    for start in (0, 700_000, 3_100_000):
        moment = events[(events["t"] >= start) & (events["t"] < start + 4000)]
        assert (distance_to_outlines(moment, start / 1e6) < 1).mean() == pytest.approx(
            0.8, abs=0.05
        )


def test_a_bright_shapes_leading_edge_fires_on():
    events = events_of("rate=1e6,duration=0.004,noise=0")
    square = events[(events["x"] > 80) & (events["x"] < 140) & (events["y"] < 110)]  # moving down
    assert set(square[["y", "p"]].tolist()) == {(45, 0), (105, 1)}
