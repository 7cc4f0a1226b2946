"""The accuracy benchmark's scores and scenes, and that it fills in its page."""

import importlib
import re
import subprocess
import sys

import numpy as np
import pytest

from support.algorithms import EXAMPLES
from support.doc_blocks import ROOT
from tools.accuracy import runs, scenes


@pytest.fixture
def scoring(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return importlib.import_module("tools.accuracy.scoring")


def test_f1_matches_within_two_pixels(scoring):
    wanted = np.array([10 + 10j, 50 + 50j, 90 + 90j, 90 + 10j])
    assert scoring.f1(np.array([12 + 8j, 53 + 50j]), wanted) == pytest.approx(1 / 3)
    assert scoring.f1(wanted[:0], wanted) == 0


def test_average_precision_counts_a_second_hit_as_false(scoring):
    detections, truth = np.array([1, 2, 70, 100j]), np.array([0, 100j, 200])
    assert scoring.average_precision(detections, truth, 5) == pytest.approx((1 + 2 / 4) / 3)


@pytest.mark.parametrize("make", [scenes.discs, scenes.stars])
def test_targets_are_found_where_their_truth_says_and_only_by_chosen_events(scoring, make):
    targets = make(0.05, seed=1)
    scene = scenes.scene_of(0.05, targets.events)
    assert min(scoring.target_scores(targets, scene)) > 0.8
    assert max(scoring.target_scores(targets, scene._replace(chosen=~scene.chosen))) == 0


@pytest.mark.parametrize("name", runs.WAYS)
def test_a_run_works_on_its_share_and_repeats(name):
    scene, way = scenes.scene_of(0.2, scenes.shapes(0.2)), runs.WAYS[name]
    first, second = (runs.run(scene, way, 0.2).given for _ in range(2))
    assert first.chosen.sum() / len(scene.events) == pytest.approx(0.2, abs=0.02)
    assert (len(first.events) > 0.99 * len(scene.events)) == way.policy.mark
    assert np.array_equal(first.events[first.chosen], second.events[second.chosen])


@pytest.mark.timeout(600)
@pytest.mark.usefixtures("real_recordings")
def test_a_quick_run_fills_in_the_page(tmp_path):
    command = [sys.executable, "-m", "tools.accuracy", "--quick", "--output", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert result.returncode == 0, result.stderr
    page = (tmp_path / "accuracy.md").read_text()
    assert re.search(r"\| Corners \| 100( \| \d+){6} \|", page)
    assert not re.search(r"\b(nan|inf)\b", page)
    assert (tmp_path / "images/accuracy-scores.png").exists()
