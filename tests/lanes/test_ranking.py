"""choose="structure", from the source to the client."""

import numpy as np
import pytest

import asapd
from asap_client import EVENT_DTYPE, Budget
from support.events import RESOLUTION
from support.lanes import Bench

SECONDS = 0.25
SCENE, NOISE, FLICKER = range(3)


@pytest.fixture(scope="module")
def mixture(tmp_path_factory):
    """Edges that sweep the sensor, as much noise, and as much of a lamp. t % 3 tells which."""
    random = np.random.default_rng(0)
    edge, step, y = np.mgrid[:5, :60, :200].reshape(3, -1)
    count = len(y)
    scene, noise, flicker = layers = np.zeros((3, count), EVENT_DTYPE)
    layers["t"] = random.integers(SECONDS * 1e6, size=layers.shape)
    scene["t"] = (step + random.random(count)) * SECONDS * 1e6 / 60
    scene["x"], scene["y"] = 64 * edge + step, y
    noise["x"], noise["y"] = random.integers([346, 260], size=(count, 2)).T
    noise["p"] = random.integers(2, size=count)
    flicker["x"], flicker["y"] = 210 + random.integers(40, size=(2, count))
    flicker["p"] = flicker["t"] // 5000 % 2
    layers["t"] += np.arange(3)[:, None] - layers["t"] % 3
    path = tmp_path_factory.mktemp("ranking") / "mixture.npy"
    np.save(path, np.sort(layers.ravel(), order="t"))
    return path


def run(path, **options):
    """The layers of the chosen events, and the p95 of the age."""
    layers, ages = [], []
    with asapd.replay(path, Budget(0.005, **options)) as stream:
        for package in stream:
            layers.append(package.events["t"][package.chosen] % 3)
            ages.append(np.full(len(package.events), package.latency))
            stream.report(20e-6 + 7e-6 * len(layers[-1]))
    return np.concatenate(layers), np.quantile(np.concatenate(ages), 0.95)


def test_structure_spends_randoms_share_on_the_scene_and_is_as_timely(mixture):
    (random, random_age), (structure, age) = run(mixture), run(mixture, choose="structure")
    assert np.mean(random == SCENE) == pytest.approx(1 / 3, abs=0.02)
    assert np.mean(structure == SCENE) > 0.7
    assert len(structure) == pytest.approx(len(random), rel=0.02)
    assert age == pytest.approx(random_age, rel=0.02)


def test_no_tables_are_held_while_no_client_asks():
    with Bench(Budget(0.005)) as bench:
        selection = bench.dispatcher.filters.selection
        assert selection.ranker is None
        bench.adopt(Budget(0.005, choose="structure"))
        assert selection.ranker
        bench.adopt(Budget(0.005, mark=True))
        assert selection.ranker is None


@pytest.mark.parametrize(("resolution", "is_supported"), [(RESOLUTION, False), ((640, 480), True)])
def test_the_tables_follow_the_sensors_size(resolution, is_supported):
    events = np.zeros(3, EVENT_DTYPE)
    events["x"] = 500, 502, 501
    with Bench(Budget(0.005, choose="structure")) as bench:
        bench.source.resolution = resolution
        bench.feed(events, 1)
        for _ in range(3):
            bench.feed([], 1)
    assert (bench.packages[-1].events.view(np.uint8)[-2] >= 2) == is_supported
    assert events.view(np.uint8)[-2] == 0  # which the other lanes send
