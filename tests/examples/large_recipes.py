"""The recipes that need tonic or torch. Only .ci/recipes runs these: it installs the two."""

import os
import pickle

import numpy as np
import pytest

from asap_client import voxel_grid
from asapd.commands import main
from support.doc_blocks import code_block, run_recipe
from support.events import RESOLUTION, make_events
from support.recordings import write_aedat4

WIDTH, HEIGHT = RESOLUTION


pytestmark = pytest.mark.timeout(300)

EVENTS = make_events(1_000_000 + np.arange(30_001) * 2)  # the last period has one event
EVENTS["x"] %= 50  # so that pixels fire more than once


def results(processes, tmp_path, heading, kept):
    recording = write_aedat4(tmp_path / "events.aedat4", EVENTS)
    return run_recipe(processes, os.environ["RECIPES_PYTHON"], heading, recording, kept)


def test_tonic_mirrors_each_periods_counts(processes, tmp_path):
    expected = np.zeros((4, 2, HEIGHT, WIDTH))
    periods = np.arange(len(EVENTS)) // 10_000
    np.add.at(expected, (periods, EVENTS["p"], EVENTS["y"], EVENTS["x"]), 1)
    assert expected.max() > 1
    frames = results(processes, tmp_path, "tonic", "result")
    assert np.array_equal(np.concatenate(frames), expected[..., ::-1])


def test_torch_has_each_periods_grid_without_a_copy(processes, tmp_path):
    kept = "(result.numpy().copy(), result.data_ptr() == grid.ctypes.data)"
    grids, is_shared = zip(*results(processes, tmp_path, "torch", kept), strict=True)
    periods = np.split(EVENTS, [10_000, 20_000, 30_000])
    assert np.array_equal(grids, [voxel_grid(events, RESOLUTION, 5) for events in periods])
    assert all(is_shared)


@pytest.mark.parametrize("method", ["fork", "spawn"])
@pytest.mark.parametrize("name", ["flight.aedat4", "flight.h5", "flight.csv"])
def test_a_data_loader_s_workers_give_every_window(processes, tmp_path, method, name):
    write_aedat4(tmp_path / "flight.aedat4", EVENTS)
    assert main(["convert", str(tmp_path / "flight.aedat4"), str(tmp_path / "flight.h5")]) == 0
    rows = np.column_stack([EVENTS[field] for field in "txyp"])
    np.savetxt(
        tmp_path / "flight.csv", rows, "%d", ",", header=f"t,x@{WIDTH},y@{HEIGHT},p", comments=""
    )
    recipe = code_block("docs/how-to/recipes.md", "Training on a recording", "python")
    (tmp_path / "train.py").write_text(f"""
import multiprocessing, pickle
multiprocessing.set_start_method({method!r}, force=True)
grids = {{}}
def use(batch): grids.update(zip(batch[0].tolist(), batch[1].numpy()))
{recipe.replace("flight.aedat4", name)}
    with open("grids", "wb") as file: pickle.dump(grids, file)
""")
    program = processes.start([os.environ["RECIPES_PYTHON"], "-I", "train.py"], cwd=tmp_path)
    assert program.popen.wait() == 0, program.log
    grids = pickle.loads((tmp_path / "grids").read_bytes())
    assert sorted(grids) == [*range(6)]
    for number, events in enumerate(np.split(EVENTS[:-1], 6)):
        span = (events["t"][0], events["t"][0] + 10_000)
        assert np.array_equal(grids[number], voxel_grid(events, RESOLUTION, 5, span=span))
