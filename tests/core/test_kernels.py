import os
import platform
import shutil
import subprocess
import sys

import numpy as np
import pytest

from asap_client import EVENT_DTYPE
from asapd import _core
from asapd.filters.filter import pixel_times
from core import plain
from support.events import index_of, make_events
from support.rings import ring_ends


def uneven_times(seed, count=6000):
    """Bursts and lulls, with silences, jitter and one reset of the clock."""
    random = np.random.default_rng(seed)
    steps = random.poisson(np.repeat(random.choice([0.1, 1, 20], count // 200), 200))
    steps[random.integers(count, size=5)] = 5000
    steps[random.integers(count, size=20)] = -7
    steps[count // 2] = -(10**6)
    return 10**15 + np.cumsum(steps)


def crowded_events(seed, count=4000):
    random = np.random.default_rng(seed)
    events = make_events(np.cumsum(random.integers(400, size=count)))
    events["x"], events["y"] = random.integers(7, size=count), random.integers(5, size=count)
    return events


def sent(writer, reader):
    writer.flush()
    writer.publish()
    return np.concatenate([np.empty(0, EVENT_DTYPE), *(each.events for each in reader.take_all())])


@pytest.mark.parametrize(
    ("alpha", "first_max"), [(1 - 1e-9, 8000), (0.999, 50), (0.99, 1), (1, 300)]
)
def test_loads_follow_the_papers_recurrence_however_the_batches_fall(alpha, first_max):
    events = make_events(uneven_times(1))
    tracker, loads = _core.RateTracker(1000, alpha, first_max), np.empty(len(events), np.float32)
    for start in range(0, len(events), 777):
        part = slice(start, start + 777)
        assert tracker.measure(events[part], loads[part]) == pytest.approx(
            loads[part].mean(), abs=1e-6
        )
    expected = plain.loads(events["t"].tolist(), 1000, alpha, first_max)
    np.testing.assert_allclose(loads, expected, atol=1e-5)
    assert loads.max() > 0.05


@pytest.mark.parametrize("count", [1, 7, 8, 9, 63, 5000])
@pytest.mark.parametrize("seed", [5, 2**32 - 20])
def test_thinning_by_load_is_the_plain_gamma_filter(count, seed):
    events = make_events(range(count))
    loads = np.random.default_rng(count).random(count, np.float32)
    with ring_ends(seed=seed) as (writer, reader):
        writer.append_by_load(events, loads, 0.5, 0.9, 0.2)
        assert index_of(sent(writer, reader)).tolist() == plain.kept_by_load(loads, 0.9, 0.2, seed)


@pytest.mark.parametrize(("count", "keep"), [(1, 0), (10, 1), (10, 9), (5000, 1234), (50, 50)])
@pytest.mark.parametrize("in_place", [False, True])
def test_thinning_to_a_count_is_plain_selection_sampling(count, keep, in_place):
    events = make_events(range(count))
    with ring_ends(seed=9) as (writer, reader):
        writer.append(events, count if in_place else keep)
        writer.thin_pending(keep)
        kept = sent(writer, reader)
    expected = plain.kept_by_count(count, keep, 9 + count * in_place)
    assert len(expected) == keep
    assert kept.tolist() == events[expected].tolist()


@pytest.mark.parametrize("by_load", [False, True])
def test_thinning_favours_no_pixel_polarity_or_part_of_a_batch(by_load):
    size, batches, share = 200, 3000, 0.25
    events, times_kept = make_events(range(size)), np.zeros(size)
    with ring_ends(2**20, seed=3) as (writer, reader):
        for _ in range(batches):
            if by_load:
                writer.append_by_load(events, np.zeros(size, np.float32), 0, share, 0.1)
            else:
                writer.append(events, int(size * share))
        times_kept += np.bincount(index_of(sent(writer, reader)), minlength=size)
    deviations = (times_kept - batches * share) / np.sqrt(batches * share * (1 - share))
    assert np.abs(deviations).max() < 4.5
    assert 0.8 < deviations.std() < 1.2
    for group in (events["p"] == 1, np.arange(size) < size // 2):
        assert abs(deviations[group].mean()) * np.sqrt(group.sum()) < 4


@pytest.mark.parametrize("count", [0, 3, 1003])
def test_scatter_is_the_plain_draw(count):
    palette, out = make_events(range(300)), np.empty(count, EVENT_DTYPE)
    _core.scatter(palette, 10**12, 0.37, 2**32 - 5, out)
    assert out.tolist() == plain.scatter(palette.tolist(), 10**12, 0.37, 2**32 - 5, count)


def test_count_before_is_a_left_bisection():
    events = make_events([1, 3, 3, 3, 9])
    assert [_core.count_before(events, t) for t in (0, 1, 3, 4, 9, 10)] == [0, 0, 1, 4, 4, 5]


def run_kernel(kernel, *parts):
    selection = _core.Selection()
    selection.set_filters([kernel])
    return np.frombuffer(b"".join(map(selection.run, parts)), EVENT_DTYPE)


@pytest.mark.parametrize(
    ("kernel", "in_python", "time"),
    [
        ("refractory", plain.rested, 6000),
        ("background", plain.supported, 900),
        ("hot_pixels", plain.cool, 15000),
    ],
)
def test_pixel_filters_are_the_plain_ones(kernel, in_python, time):
    events, state = crowded_events(2), pixel_times((7, 5))
    kept = run_kernel(_core.Kernel(kernel, state, time, 250_000), *np.array_split(events, 9))
    mask = np.array(in_python(events.tolist(), time))
    assert kept.tolist() == events[mask].tolist()
    assert 0.1 < mask.mean() < 0.9


@pytest.mark.parametrize("kernel", ["refractory", "background", "hot_pixels"])
def test_pixel_filters_drop_events_outside_the_sensor_and_touch_nothing(kernel):
    events, state = make_events([1, 2, 3, 4]), pixel_times((7, 5))
    events["x"], events["y"] = [-1, 7, 0, 32767], [0, 0, 5, -32768]
    assert not len(run_kernel(_core.Kernel(kernel, state, 100, 250_000), events))
    assert (state == pixel_times((7, 5))).all()


def test_keep_inside_is_a_half_open_rectangle():
    events = crowded_events(3)
    x, y = events["x"], events["y"]
    kept = run_kernel(_core.Kernel("roi", None, 2, 1, 3, 2), events)
    assert kept.tolist() == events[(x >= 2) & (x < 5) & (y >= 1) & (y < 3)].tolist()


def test_kernels_refuse_arrays_that_they_would_misread():
    with pytest.raises(TypeError, match="contiguous"):
        _core.count_before(make_events(range(10))[::2], 1)
    with pytest.raises(TypeError, match="16-byte"):
        _core.count_before(np.zeros(4), 1)
    with pytest.raises(ValueError, match="fewer loads"):
        _core.RateTracker(1000, 1, 1).measure(make_events(range(10)), np.empty(9, np.float32))


@pytest.mark.slow
def test_the_kernels_give_the_same_on_an_x86_without_avx():
    if platform.machine() != "x86_64" or not shutil.which("qemu-x86_64"):
        pytest.skip("needs qemu-user, on x86-64")
    pytest_there = ["qemu-x86_64", "-cpu", "Nehalem", sys.executable, "-m", "pytest", "-q"]
    chosen = [__file__, "-p", "no:cacheprovider", "-k", "recurrence or gamma_filter or scatter"]
    environment = os.environ | {"OPENBLAS_CORETYPE": "Nehalem"}  # the machine may name its own
    command = [*pytest_there, *chosen]
    result = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert result.returncode == 0, result.stdout + result.stderr
