"""choose="structure", from the source to the client."""

import tracemalloc

import numpy as np
import pytest

import asapd
from asap_client import EVENT_DTYPE, Budget
from asapd.lanes import ranking
from asapd.policies import make_rule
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


def change_policy(bench, policy):
    bench.lane.adopt(policy, make_rule(policy, bench.dispatcher.pacing))
    bench.dispatcher.note_wishes()


def test_nothing_is_ranked_or_held_while_no_client_asks(monkeypatch):
    def held_after_a_batch():
        bench.feed(range(10), 10)
        only_ranking = [tracemalloc.Filter(True, ranking.__file__)]
        return sum(t.size for t in tracemalloc.take_snapshot().filter_traces(only_ranking).traces)

    tables = 4 * np.prod(RESOLUTION)
    tracemalloc.start()
    try:
        with Bench(Budget(0.005)) as bench:
            assert held_after_a_batch() == 0
            change_policy(bench, Budget(0.005, choose="structure"))
            assert tables < held_after_a_batch() < 1.5 * tables
            change_policy(bench, Budget(0.005, mark=True))
            monkeypatch.delattr(ranking.Ranking, "rank")
            assert held_after_a_batch() < 1000
    finally:
        tracemalloc.stop()


def test_the_tables_follow_the_sensors_size():
    events = np.zeros(3, EVENT_DTYPE)
    events["x"] = 500, 502, 501
    shared = ranking.Ranking()
    assert shared.rank(events, (346, 260)).view(np.uint8)[-2] == 0
    assert shared.rank(events, (640, 480)).view(np.uint8)[-2] >= 2
    assert events.view(np.uint8)[-2] == 0  # which the other lanes send
