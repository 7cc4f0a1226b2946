import json

import numpy as np
import pytest

from asap_client import Asap, FixedSize
from support.events import all_events
from support.processes import error_line, in_flight, run_asapd


def test_a_filter_changes_while_clients_stream_and_is_counted(processes):
    daemon = processes.daemon("synthetic:rate=1e5", "--set", "polarity=on")
    address = ("--socket", daemon.socket)
    with daemon.connect(FixedSize(500)) as stream:
        assert set(next(stream).events["p"]) == {1}
        result = run_asapd("set", "polarity=none", "roi=0,0,173,130", "background=2e-3", *address)
        assert result.stdout.split() == ["polarity=none", "roi=0,0,173,130", "background=0.002"]
        next(package for package in stream if 0 in package.events["p"])
        events = next(stream).events
        assert (events["x"].max() < 173, events["y"].max() < 130) == (True, True)
        assert stream.counts.filtered > 0
    assert run_asapd("get", "roi", *address).stdout == "roi=0,0,173,130\n"
    assert json.loads(run_asapd("get", "--json", *address).stdout) == {
        "roi": [0, 0, 173, 130],
        "hot_pixels": None,
        "refractory": None,
        "background": 0.002,
        "polarity": None,
    }


def test_a_refused_change_names_the_cause_and_changes_nothing(processes):
    address = ("--socket", processes.daemon("synthetic").socket)
    for change, cause in [
        ("exposure=0.01", "synthetic has no setting 'exposure'"),
        ("refactory=1", "did you mean refractory?"),
        ("refractory=soon", "refractory: expected"),
        ("refractory", "expected NAME=VALUE"),
    ]:
        assert cause in error_line(run_asapd("set", "polarity=on", change, *address))
    assert run_asapd("get", "polarity", *address).stdout == "polarity=none\n"
    assert "no setting 'gain'" in error_line(run_asapd("get", "gain", *address))


def test_one_clients_region_leaves_the_others_whole(processes):
    source = "synthetic:rate=4e6,duration=0.05"
    daemon = processes.daemon(source, "--wait-for", 3, "--set", "polarity=off")
    roi = (200, 10, 146, 120)
    with (
        daemon.connect(FixedSize(999), max_delay=None) as whole,
        daemon.connect(FixedSize(999), max_delay=None, roi=roi) as part,
        daemon.connect(Asap(size_min=999), max_delay=None, roi=roi) as thinned,
    ):
        everything, inside, some = map(all_events, (whole, part, thinned))
    x, y = everything["x"], everything["y"]
    assert np.array_equal(inside, everything[(x >= 200) & (y >= 10) & (y < 130)])
    assert part.counts.filtered == thinned.counts.filtered == 200_000 - len(inside)
    assert in_flight(part.counts) == in_flight(thinned.counts) == 0
    # The rate is the whole sensor's.
    assert len(some) / len(inside) == pytest.approx(1 - 0.8 * len(everything) / 50 / 8000, abs=0.03)
