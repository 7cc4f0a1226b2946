import itertools

import numpy as np
import pytest

from asap_client import FixedSize
from support.events import all_events
from support.truth import FILES, assert_as_published, selection

OTHERS = ("imu", "frames", "triggers")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*none will come")
@pytest.mark.parametrize("name", FILES)
def test_a_real_recording_reaches_a_client_exactly(processes, real_recordings, name):
    flags = ["--select", selection(name)] if selection(name) else []
    daemon = processes.daemon(real_recordings / name, "--speed", "max", *flags)
    with daemon.connect(FixedSize(1000), streams=OTHERS) as stream:
        packages = list(stream)
        others = {each: sum(len(getattr(p, each)) for p in packages) for each in OTHERS}
        assert_as_published(name, all_events(packages), stream.resolution, others)
    assert {len(package.events) for package in packages[:-2]} <= {0, 1000}
    assert daemon.wait() == 0


def test_a_looped_recording_repeats_with_rising_timestamps(processes, real_recordings):
    daemon = processes.daemon(real_recordings / "davis346_emlb.aedat4", "--loop", "--wait-for", 1)
    with daemon.connect(FixedSize(319_512), max_delay=None) as stream:
        first, second = (package.events for package in itertools.islice(stream, 2))
    assert np.array_equal(first[["x", "y", "p"]], second[["x", "y", "p"]])
    assert set(second["t"] - first["t"]) == {first["t"][-1] - first["t"][0] + 1}
