"""docs/how-to/recipes.md. The recipes that need tonic or torch are in large_recipes.py."""

import sys

import dv_processing as dv
import numpy as np

from support.doc_blocks import run_recipe
from support.events import RESOLUTION, make_events
from support.recordings import event_store, write_aedat4

CORNERS = "[(corner.timestamp, *map(float, corner.pt)) for corner in result]"


def moving_square():
    """The outline of a square that moves diagonally, a pixel a millisecond."""
    outline = [(x, y) for x in range(40) for y in range(40) if 39 in (x, y)]
    steps = np.repeat(np.arange(150), len(outline))
    events = make_events(1_000_000 + steps * 1000)
    events["x"], events["y"] = (np.tile(outline, (150, 1)) + steps[:, None] + 10).T
    events["p"] = 1
    return events


def test_dv_processing_finds_the_corners_that_it_finds_without_the_daemon(processes, tmp_path):
    events = moving_square()
    recording = write_aedat4(tmp_path / "square.aedat4", events)
    found = run_recipe(processes, sys.executable, "dv-processing", recording, CORNERS)

    detector = dv.features.ArcCornerDetector(RESOLUTION, 50_000, False)
    mask = np.full(RESOLUTION[::-1], 255, np.uint8)
    expected = [
        [
            (corner.timestamp, *map(float, corner.pt))
            for corner in detector.detect(event_store(part), (0, 0, *RESOLUTION), mask)
        ]
        for part in np.split(events, range(5000, len(events), 5000))
    ]
    assert all(expected)
    assert found == expected


def test_the_dv_processing_recipe_takes_an_event_that_is_out_of_order(processes, tmp_path):
    events = moving_square()
    events["t"][7000] -= 3000
    recording, options = tmp_path / "stray.npy", ("--time-unit", "us")
    np.save(recording, events)
    found = run_recipe(processes, sys.executable, "dv-processing", recording, CORNERS, options)
    assert len(found) == 3
    assert all(found)


def test_the_time_surface_fades_from_the_windows_end(processes, tmp_path):
    recording = write_aedat4(tmp_path / "three.aedat4", make_events([0, 10_000, 25_000]))
    images = run_recipe(processes, sys.executable, "Arrays for a network", recording, "result")
    assert [np.count_nonzero(image) for image in images] == [2, 3]
    assert np.allclose(images[1].sum(axis=0)[0, :3], np.exp(np.array([-40, -30, -15]) / 30))
