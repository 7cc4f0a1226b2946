"""The example of a network's loop."""

import runpy
import sys

import numpy as np
import pytest

import asapd
from asap_client import Latest
from support.doc_blocks import ROOT
from support.events import make_events
from support.recordings import write_aedat4

EXAMPLE = ROOT / "client/examples/network.py"
EXPECTED = ["busiest at (120, 40)", "busiest at (200, 240)", "busiest at (344, 256)"]


@pytest.fixture
def recording(tmp_path):
    """A spot in each of three windows, and a still one before the last."""
    events = make_events(np.r_[0:66_000:100, 99_000:132_000:100])
    events["x"], events["y"] = np.repeat([(123, 45), (207, 240), (345, 259)], 330, axis=0).T
    return write_aedat4(tmp_path / "spots.aedat4", events)


def places(output):
    return [line.partition(", as of")[0] for line in output.splitlines()]


def test_it_finds_each_windows_spot(processes, recording):
    processes.daemon(recording, "--speed", "max")
    example = processes.start([sys.executable, EXAMPLE])
    assert places(example.popen.stdout.read().decode()) == EXPECTED
    assert (example.wait(), example.log) == (0, "")


def test_the_same_loop_runs_on_a_replay(recording, capsys):
    with asapd.replay(recording, Latest(0.033), speed="max") as stream:
        runpy.run_path(str(EXAMPLE))["follow"](stream)
    assert places(capsys.readouterr().out) == EXPECTED
