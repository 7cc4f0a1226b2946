import numpy as np
import pytest

from asapd.filters import FILTERS
from asapd.filters.chain import UNKNOWN_RESOLUTION, FilterChain, make_filter
from support.events import RESOLUTION, make_events


def events_at(*rows):
    events = make_events([row[0] for row in rows])
    events["x"], events["y"] = np.transpose([row[1:] for row in rows])
    return events


def chain_of(**values):
    chain = FilterChain(RESOLUTION)
    chain.apply(values, chain.prepare(values))
    return chain


def test_refractory_keeps_one_event_a_period():
    events = events_at((0, 5, 5), (999, 5, 5), (999, 6, 5), (1000, 5, 5), (1500, 5, 5))
    assert chain_of(refractory=0.001).run(events).tolist() == events[[0, 2, 3]].tolist()


def test_background_needs_a_recent_neighbour_and_not_the_pixel_itself():
    events = events_at((0, 0, 0), (1, 0, 0), (2, 1, 1), (3, 345, 0), (4, 3, 1), (5000, 1, 0))
    assert chain_of(background=0.002).run(events).tolist() == events[[2]].tolist()


def test_a_hot_pixel_is_muted_and_recovers_while_a_burst_is_kept():
    chain = chain_of(hot_pixels=100)
    hot = events_at(*((t, 9, 9) for t in range(0, 10**6, 1000)))
    assert chain.run(hot)["t"].max() < 50_000
    burst = events_at(*((1_300_000 + t, x, 9) for t in range(4) for x in (9, 10)))
    assert len(chain.run(burst)) == len(burst)


@pytest.mark.parametrize("pixels", [[1, 2, 345, 259], [[1, 2], [345, 259]]])
def test_listed_pixels_are_muted(pixels):
    events = events_at((0, 1, 2), (1, 2, 1), (2, 345, 259))
    assert chain_of(hot_pixels=pixels).run(events)["t"].tolist() == [1]


@pytest.mark.parametrize(("name", "value"), [("refractory", 1.0), ("hot_pixels", 100)])
def test_a_reset_clock_does_not_mute_the_sensor(name, value):
    chain = chain_of(**{name: value})
    chain.run(events_at(*((10**9 + t, 1, 1) for t in range(100))))
    assert len(chain.run(events_at((0, 1, 1)))) == 1


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("roi", [0, 0, 10], "x, y, width and height"),
        ("roi", "0,0,10,10", "x, y, width and height"),
        ("roi", [0, 255, 10, 10], "does not fit"),
        ("polarity", "up", '"on" or "off"'),
        ("refractory", -1, "seconds"),
        ("background", True, "seconds"),
        ("hot_pixels", [1, 2, 3], "x,y"),
        ("hot_pixels", [346, 0], "outside"),
    ],
)
def test_a_bad_value_is_refused_by_name(name, value, cause):
    with pytest.raises(ValueError, match=f"^{name}: .*{cause}"):
        make_filter(name, value, RESOLUTION)


def test_a_filter_set_before_the_camera_is_found_is_fitted_to_it(caplog):
    values = {"roi": [0, 0, 500, 10], "refractory": 1}
    chain = FilterChain(UNKNOWN_RESOLUTION)
    chain.apply(values, chain.prepare(values))
    chain.resize(RESOLUTION)
    assert len(chain.run(events_at((0, 345, 259), (1, 345, 259)))) == 1
    assert list(chain.values) == ["refractory"]
    assert "does not fit" in caplog.text


@pytest.mark.parametrize("fault", [lambda e: 1 / 0, lambda e: e["p"], lambda e: e["x"].fill(0)])
def test_a_faulty_filter_is_switched_off_and_logged(fault, monkeypatch, caplog):
    monkeypatch.setitem(FILTERS, "faulty", lambda value, resolution: fault)
    chain, events = chain_of(faulty=1, polarity="on"), make_events(range(9))
    assert chain.run(events).tolist() == make_events(range(9))[::3].tolist()
    assert list(chain.active) == ["polarity"]
    assert "the filter faulty raised" in caplog.text
