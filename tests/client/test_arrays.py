"""histogram, voxel_grid and time_surface, against their definitions in plain numpy."""

import sys
import threading

import numpy as np
import pytest

from asap_client import EVENT_DTYPE, histogram, time_surface, voxel_grid
from support.recordings import random_events

SIZE = WIDTH, HEIGHT = 13, 7
NEVER = np.iinfo(np.int64).min
MAKERS = {
    "histogram": lambda events, size=SIZE, **named: histogram(events, size, 3, **named),
    "voxel_grid": lambda events, size=SIZE, **named: voxel_grid(events, size, 3, **named),
    "time_surface": lambda events, size=SIZE, **named: time_surface(events, size, **named),
}
each_maker = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


def plain_histogram(events, bins):
    t = events["t"].astype(object)  # Python's integers do not overflow
    span = t[-1] - t[0]
    index = np.clip(bins * (t - t[0]) // span, 0, bins - 1).astype(int) if span else 0
    counts = np.zeros((bins, 2, HEIGHT, WIDTH), int)
    np.add.at(counts, (index, (events["p"] > 0).astype(int), events["y"], events["x"]), 1)
    return np.minimum(counts, 255).astype(np.uint8)


def plain_voxel_grid(events, bins):
    t = events["t"]
    span = t[-1] - t[0]
    place = (bins - 1) * (t - t[0]).astype(float) / span if span else np.zeros(len(t))
    grid = np.zeros((bins, HEIGHT, WIDTH), np.float32)
    for b in range(bins):
        weights = np.where(events["p"] > 0, 1, -1) * np.maximum(0, 1 - abs(b - place))
        np.add.at(grid[b], (events["y"], events["x"]), weights.astype(np.float32))
    return grid


def plain_time_surface(events):
    surface = np.full((2, HEIGHT, WIDTH), NEVER)
    for t, x, y, p in events.tolist():
        surface[int(p > 0), y, x] = t
    return surface


def assert_identical(found, expected):
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    np.testing.assert_array_equal(found, expected)


RANDOM = np.random.default_rng(1)
TIMES = {
    "dense": 1_700_000_000_000_000 + np.arange(2000) // 7,
    "on the borders": np.arange(61) * 10,
    "fewer ticks than bins": np.arange(300) // 100,
    "one": np.array([5]),
    "one moment": np.full(500, -7),
    "jitter": np.arange(1000) + RANDOM.integers(-200, 200, 1000),
    "the clock is reset": np.r_[5000:5400, 0:300],
    "the ends are equal": np.r_[0, 1:99, 0],
    "ages": np.sort(RANDOM.integers(-(2**61), 2**61, 500)),
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_each_is_exactly_its_definition(times):
    events = random_events(len(times), SIZE)
    events["t"] = times
    for bins in (1, 2, 5, 12):
        for make, plain in [(histogram, plain_histogram), (voxel_grid, plain_voxel_grid)]:
            expected = plain(events, bins)
            assert_identical(make(events, SIZE, bins), expected)
            assert_identical(make(events, SIZE, bins, np.ones_like(expected)), expected)
    assert_identical(time_surface(events, SIZE), plain_time_surface(events))


def test_three_events_by_hand():
    events = np.array([(100, 2, 1, 1), (125, 2, 1, 0), (200, 0, 0, 1)], EVENT_DTYPE)
    counted = np.argwhere(histogram(events, SIZE, 4)).tolist()
    assert counted == [[0, 1, 1, 2], [1, 0, 1, 2], [3, 1, 0, 0]]
    assert voxel_grid(events, SIZE, 3)[:, 1, 2].tolist() == [0.5, -0.5, 0]
    assert time_surface(events, SIZE)[:, 1, 2].tolist() == [125, 100]


def test_a_count_stops_at_255():
    assert histogram(np.zeros(1000, EVENT_DTYPE), SIZE)[0, 0, 0, :2].tolist() == [255, 0]


@pytest.mark.parametrize("count", [0, 50])
@pytest.mark.parametrize("name", ["histogram", "voxel_grid"])
def test_out_is_cleared_and_returned(name, count):
    make, events = MAKERS[name], random_events(50, SIZE)[:count]
    out = np.ones_like(make(events))
    assert make(events, out=out) is out
    assert_identical(out, make(events))
    assert out.any() == bool(count)


def test_a_time_surface_is_updated_in_place():
    events = random_events(150, SIZE)
    surface = time_surface(events[:0], SIZE)
    for part in np.split(events, [0, 40, 41]):
        assert time_surface(part, SIZE, surface) is surface
    assert_identical(surface, plain_time_surface(events))


LAYOUTS = {
    "tonic": [("x", "i8"), ("y", "i8"), ("t", "i8"), ("p", "i8")],
    "packed": [("t", "u8"), ("x", "u2"), ("y", "u2"), ("p", "?")],
    "narrow": [("p", "u1"), ("t", "u4"), ("x", "u1"), ("y", "u1"), ("other", "f4")],
    "big-endian": [("t", ">i8"), ("x", ">i2"), ("y", ">i2"), ("p", "i1")],
    "floats": [("t", "f8"), ("x", "f4"), ("y", "f4"), ("p", "f4")],
}


@each_maker
def test_any_array_with_the_four_fields_is_taken(make):
    events = random_events(300, SIZE)
    others = [np.repeat(events, 2)[::2], events.view(np.recarray)]
    others.append(np.frombuffer(b"\0" + events.tobytes(), EVENT_DTYPE, offset=1))
    others.append(np.frombuffer(events.tobytes(), EVENT_DTYPE))
    others.append({**{field: events[field] for field in "txy"}, "p": 2 * events["p"] - 1})
    for layout in LAYOUTS.values():
        others.append(np.zeros(len(events), layout))
        for field in "txyp":
            others[-1][field] = events[field]
    for other in others:
        assert_identical(make(other), make(events))


def test_times_in_seconds_fall_in_their_bins():
    events = random_events(300, SIZE)
    seconds = events.astype(LAYOUTS["floats"])
    seconds["t"] /= 2**20
    assert_identical(histogram(seconds, SIZE, 7), histogram(events, SIZE, 7))
    assert voxel_grid(seconds, SIZE, 7) == pytest.approx(voxel_grid(events, SIZE, 7), abs=1e-6)
    with pytest.raises(ValueError, match="microseconds"):
        time_surface(seconds, SIZE)


@each_maker
@pytest.mark.parametrize(
    ("kind", "x", "y"),
    [
        ("i2", WIDTH, 0),
        ("i2", 0, HEIGHT),
        ("i2", -1, 1),
        ("i2", 0, -32768),
        ("i4", 65537, 0),
        ("f4", np.nan, 0),
    ],
)
def test_an_event_outside_is_named(make, kind, x, y):
    events = random_events(99, SIZE).astype([("t", "i8"), ("x", kind), ("y", kind), ("p", "i1")])
    events[70] = (0, x, y, 0)
    with pytest.raises(ValueError, match=f"event 70 is at x={x}, y={y}.* outside the 13×7"):
        make(events)


@pytest.mark.parametrize("outside", [(WIDTH, 0), (0, HEIGHT), (-1, 0), (0, -32768)])
def test_a_refusal_leaves_a_time_surface_as_it_was(outside):
    events = random_events(99, SIZE)
    surface = time_surface(events[:0], SIZE)
    events[-1] = (0, *outside, 0)
    with pytest.raises(ValueError, match="outside"):
        time_surface(events, SIZE, surface)
    assert (surface == NEVER).all()


@each_maker
def test_a_wrong_out_is_refused_untouched(make):
    events = random_events(50, SIZE)
    right = np.ones_like(make(events))
    frozen = right.copy()
    frozen.flags.writeable = False
    wrong = [right[..., 1:].copy(), right.astype(np.float64), np.asfortranarray(right), frozen]
    for out in [*wrong, np.repeat(right, 2, axis=-1)[..., ::2], right.ravel()]:
        with pytest.raises(ValueError, match="out must be"):
            make(events, out=out)
        assert (out == 1).all()
    with pytest.raises(TypeError, match="out must be a numpy array, not list"):
        make(events, out=right.tolist())


@pytest.mark.parametrize(
    ("arguments", "kind", "cause"),
    [
        ({"bins": 0}, ValueError, "bins must be"),
        ({"bins": 2.5}, TypeError, "bins must be"),
        ({"resolution": (0, 0)}, ValueError, "once a package has come"),
        ({"resolution": (13, 7, 2)}, ValueError, "resolution must be"),
        ({"events": np.zeros((5, 4))}, TypeError, "fields t, x, y and p"),
        ({"events": np.zeros((5, 4), EVENT_DTYPE)}, ValueError, "one number for each event"),
    ],
)
def test_a_mistake_is_named(arguments, kind, cause):
    with pytest.raises(kind, match=cause):
        histogram(**{"events": np.zeros(1, EVENT_DTYPE), "resolution": SIZE, **arguments})


@each_maker
def test_another_thread_runs_meanwhile(make):
    events, gate, turns = np.zeros(200_000, EVENT_DTYPE), threading.Lock(), []
    out = make(events)
    gate.acquire()
    thread = threading.Thread(target=lambda: turns.append(gate.acquire()))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # so the other thread has the GIL only if it is let go
    try:
        thread.start()
        gate.release()
        for _ in range(5000):
            make(events, out=out)
            if turns:
                break
        assert turns
    finally:
        sys.setswitchinterval(interval)
        thread.join()


def plain_with_span(events, bins, span, xy):
    """The histogram of the events' own pixels, and the voxel grid at `xy`."""
    share = (events["t"] - span[0]) / (span[1] - span[0])
    index = np.clip(bins * (events["t"] - span[0]) // (span[1] - span[0]), 0, bins - 1).astype(int)
    counts = np.zeros((bins, 2, HEIGHT, WIDTH), np.uint8)
    np.add.at(counts, (index, (events["p"] > 0).astype(int), events["y"], events["x"]), 1)
    places = (bins - 1) * np.clip(share, 0, 1), xy[:, 1], xy[:, 0]
    tents = [
        np.fmax(0, 1 - abs(np.arange(length) - place[:, None]))
        for length, place in zip((bins, HEIGHT, WIDTH), places, strict=True)
    ]
    return counts, np.einsum("n,nb,ny,nx->byx", np.where(events["p"] > 0, 1, -1), *tents)


@pytest.mark.parametrize("unit", [1, 2.0**-20], ids=["whole", "fractions"])
@pytest.mark.parametrize("span", [(0, 4000), (1300, 1600), (0, 10), (9000, 9999), (999.5, 2000.5)])
def test_span_and_xy_are_their_definitions(span, unit):
    events = random_events(1000, SIZE)
    events["t"] = TIMES["jitter"] + 1000
    own = np.column_stack([events["x"], events["y"]])
    xy = np.random.default_rng(2).uniform(-2, 15, (1000, 2)).astype(np.float32)
    xy[:6] = [(np.nan, 1), (1, np.inf), (-1, 0), (12, 6), (-1e30, 1e30), (-1e-9, 6.5)]
    given = events if unit == 1 else {**{f: events[f] for f in "xyp"}, "t": events["t"] * unit}
    ends = (span[0] * unit, span[1] * unit)
    for bins in (1, 2, 5):
        counts, grid = plain_with_span(events, bins, span, own)
        assert_identical(histogram(given, SIZE, bins, np.ones_like(counts), span=ends), counts)
        for places in (None, own):
            found = voxel_grid(given, SIZE, bins, span=ends, xy=places)
            np.testing.assert_allclose(found, grid, atol=1e-5)
        found = voxel_grid(given, SIZE, bins, np.ones_like(found), span=ends, xy=xy)
        np.testing.assert_allclose(found, plain_with_span(events, bins, span, xy)[1], atol=1e-5)


def test_a_few_events_keep_their_place_in_a_window():
    start = 1_700_000_000_000_000_001
    events = np.array([(start + 50, 2, 1, 1), (start + 51, 99, 99, 1)], EVENT_DTYPE)
    span = np.array([start, start + 100])
    assert np.argwhere(histogram(events[:1], SIZE, 4, span=span)).tolist() == [[2, 1, 1, 2]]
    grid = voxel_grid(events, SIZE, 3, span=span, xy=[(2.25, 1.5), (-5, 0)])
    assert grid[1, 1:3, 2:4].tolist() == [[0.375, 0.125], [0.375, 0.125]]
    assert grid.sum() == 1
    assert not voxel_grid(events[:0], SIZE, 3, span=(0.5, 1), xy=np.empty((0, 2))).any()


@pytest.mark.parametrize(
    ("named", "error", "cause"),
    [
        ({"span": 5}, TypeError, "two timestamps"),
        ({"span": (None, 1)}, TypeError, "two timestamps"),
        ({"span": (2, 1)}, ValueError, "end before it starts"),
        ({"span": (0, np.nan)}, ValueError, "finite"),
        ({"xy": np.zeros((2, 5))}, ValueError, r"shape \(5, 2\)"),
    ],
)
def test_a_wrong_span_or_xy_is_named(named, error, cause):
    with pytest.raises(error, match=cause):
        voxel_grid(random_events(5, SIZE), SIZE, 3, **named)
