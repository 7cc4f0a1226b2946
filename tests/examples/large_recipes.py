"""The recipes that need tonic or torch. Only .ci/recipes runs these: it installs the two."""

import os

import numpy as np
import pytest

from support.doc_blocks import run_recipe
from support.events import RESOLUTION, make_events
from support.recordings import write_aedat4

WIDTH, HEIGHT = RESOLUTION


@pytest.mark.timeout(300)
@pytest.mark.parametrize(
    ("heading", "kept", "shape", "dtype"),
    [
        ("tonic", "result", (1, 2, HEIGHT, WIDTH), np.int16),
        ("torch", "result.numpy()", (2, HEIGHT, WIDTH), np.float32),
    ],
)
def test_each_period_becomes_its_pixels_counts(processes, tmp_path, heading, kept, shape, dtype):
    events = make_events(1_000_000 + np.arange(30_001) * 2)  # the last period has one event
    events["x"] %= 50  # so that pixels fire more than once
    recording = write_aedat4(tmp_path / "events.aedat4", events)
    frames = run_recipe(processes, os.environ["RECIPES_PYTHON"], heading, recording, kept)

    expected = np.zeros((4, 2, HEIGHT, WIDTH))
    np.add.at(
        expected, (np.arange(len(events)) // 10_000, events["p"], events["y"], events["x"]), 1
    )
    assert expected.max() > 1
    assert [(frame.shape, frame.dtype) for frame in frames] == [(shape, dtype)] * 4
    assert np.array_equal(np.reshape(frames, expected.shape), expected)
