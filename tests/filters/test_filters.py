import numpy as np
import pytest

from asapd.filters import FILTERS
from asapd.filters.chain import UNKNOWN_RESOLUTION, FilterChain, make_filter
from asapd.filters.hot_pixels import muted_pixels
from support.events import RESOLUTION, make_events
from support.recordings import random_events, read_whole, real_recording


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
        ("roi", b"abcd", "x, y, width and height"),
        ("roi", [0, 255, 10, 10], "does not fit"),
        ("polarity", "up", '"on" or "off"'),
        ("refractory", -1, "seconds"),
        ("background", True, "seconds"),
        ("hot_pixels", [1, 2, 3], "x,y"),
        ("hot_pixels", [346, 0], "outside"),
        ("flicker", 0.01, "1 to 10000 Hz"),
        ("threshold", 1.5, "whole number"),
        ("threshold", True, "whole number"),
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


def test_the_pixels_that_are_hot_now_are_listed_as_the_setting_takes_them():
    chain = chain_of(hot_pixels=100)
    rows = [(t, 345, 0) for t in range(0, 500_000, 1000)]  # it has cooled by the end
    rows += [(t, *pixel) for t in range(0, 10**6, 1000) for pixel in ((0, 0), (9, 259))]
    rows += [(t, 5, 5) for t in range(0, 10**6, 20_000)]
    chain.run(events_at(*sorted(rows)))
    pixels = muted_pixels(chain.active["hot_pixels"]).tolist()
    assert pixels == [[0, 0], [9, 259]]
    assert muted_pixels(chain_of(hot_pixels=pixels).active["hot_pixels"]).tolist() == pixels
    chain.run(events_at((-(10**7), 1, 1)))
    assert len(muted_pixels(chain.active["hot_pixels"])) == 0


@pytest.mark.parametrize(("factor", "count"), [(1, 1), (1, 3), (3, 2), (7, 5), (256, 4)])
def test_downsample_and_threshold_integrate_and_fire(factor, count):
    events = random_events(20_000, RESOLUTION)
    events["x"][::2], events["y"][::2] = 345, 259
    levels, wanted = {}, []
    for t, x, y, p in events.tolist():
        pixel = (x // factor, y // factor)
        levels[pixel] = levels.get(pixel, 0) + (1 if p else -1)
        if abs(levels[pixel]) == count:
            levels[pixel] = 0
            wanted.append((t, *pixel, p))
    chain = chain_of().followed_by({"threshold": count, "downsample": factor})
    assert np.concatenate([chain.run(part) for part in np.split(events, 4)]).tolist() == wanted


def lamp(hz, on, off, periods=60, start=1_700_000_000_000_000, stray=False):
    """100 pixels with that many events in each burst, which jitter by 1% of a period."""
    phases = [(i / 30, 1) for i in range(on)] + [(0.4 + i / 20, 0) for i in range(off)]
    phases += [(0.75, 1), (0.85, 0)] * stray
    period, x, burst = np.indices((periods, 100, len(phases))).reshape(3, -1)
    phase, p = np.array(phases)[burst].T
    jitter = np.random.default_rng(0).normal(0, 0.01, (periods, 100))[period, x]
    events = make_events(start + ((period + phase + jitter + 0.1) / hz * 1e6).astype(int))
    events["x"], events["y"], events["p"] = x, 7, p
    return events[events["t"].argsort(kind="stable")]


@pytest.mark.parametrize(("on", "off"), [(1, 1), (2, 2), (7, 3), (4, 1), (1, 4), (3, 0), (0, 1)])
@pytest.mark.parametrize(("hz", "true_hz"), [(100, 100), (120, 112), (1, 1.07), (5000, 5000)])
def test_flicker_mutes_a_lamp_within_ten_periods_in_both_polarities(hz, true_hz, on, off):
    events = lamp(true_hz, on, off)
    kept = chain_of(flicker=hz).run(events)
    settled = events["t"][0] + 5e6 / true_hz
    for p in (0, 1):
        before, after = (np.sum((e["t"] > settled) & (e["p"] == p)) for e in (events, kept))
        assert after <= 0.02 * before


def test_flicker_is_not_put_off_by_stray_events():
    events = lamp(100, 5, 3, stray=True)
    assert len(chain_of(flicker=100).run(events)) < 0.1 * len(events)


@pytest.mark.parametrize("hz", [25, 50, 80, 120, 200, 300, 1000])
@pytest.mark.parametrize(("on", "off"), [(1, 1), (5, 3), (2, 0)])
def test_flicker_keeps_other_frequencies(hz, on, off):
    events = lamp(hz, on, off)
    assert len(chain_of(flicker=100).run(events)) >= 0.99 * len(events)


@pytest.mark.parametrize("pause", [0, 50_000, -(10**9)])
def test_a_pixel_is_heard_again_when_its_lamp_stops(pause):
    chain, flickering = chain_of(flicker=100), lamp(100, 3, 3)
    chain.run(flickering)
    edge = events_at(*((flickering["t"][-1] + pause + t, 3, 7) for t in range(0, 50_000, 1000)))
    edge["p"] = 1
    assert len(chain.run(edge)) >= (50 if pause else 35)


def test_flicker_on_real_recordings():
    board = read_whole(real_recording("dvs128_calibration.aedat")).events  # it blinks at 30 Hz
    settled = board["t"][0] + 10 * 33_333
    kept = chain_of(flicker=30).run(board)
    assert np.sum(kept["t"] > settled) < 0.12 * np.sum(board["t"] > settled)
    for name in ("libcaer_cmp_ros2", "davis346_emlb.aedat4"):
        scene = read_whole(real_recording(name)).events
        for hz in (30, 100, 120):
            assert len(chain_of(flicker=hz).run(scene)) > 0.99 * len(scene)
