"""C, C++ and Python in one pool."""

import json

import numpy as np
import pytest

from asap_client import EVENT_DTYPE, Asap, Budget, FixedSize, FixedTime, Latest


def test_three_languages_share_a_recording(processes, programs, probe, recording, events, tmp_path):
    daemon = processes.daemon(recording, "--speed", "max", "--wait-for", 3)
    in_c = probe(fixed_size=100, pool="team", save=tmp_path / "events").connected()
    in_c.tell("drain 0.001")
    in_cpp = processes.start([programs / "member"])
    with daemon.connect(FixedSize(100), pool="team") as stream:
        times = [t for package in stream for t in package.events["t"].tolist()]
        assert stream.counts.shared == len(events) - len(times)
    of_cpp = json.loads(in_cpp.popen.stdout.read())
    assert of_cpp["delivered"] + of_cpp["shared"] == len(events)
    while in_c.read()["status"] == "OK":
        pass
    counts = in_c.counts()
    assert (counts.dropped, counts.delivered + in_c.ask("shared")) == (0, len(events))
    in_c.finish()
    times += of_cpp["times"][1:] + np.fromfile(tmp_path / "events", EVENT_DTYPE)["t"].tolist()
    assert sorted(times) == events["t"].tolist()


def test_each_policy_is_the_same_in_c_as_in_python(processes, probe):
    daemon = processes.daemon("synthetic:rate=1e5")
    for policy, settings in [
        (Asap(), {}),
        (Budget(0.02, mark=True), {"budget": 0.02, "mark": 1}),
        (FixedTime(0.01), {"fixed_time": 0.01}),
        (Latest(0.01), {"latest": 0.01}),
    ]:
        with daemon.connect(policy, pool=type(policy).__name__):
            member = probe(**settings, pool=type(policy).__name__).connected()
            assert member.package()["size"]
            member.finish()


def test_a_member_that_differs_is_told_how(processes, probe):
    with processes.daemon("synthetic").connect(FixedSize(100), pool="team"):
        status, error = probe(fixed_size=7, pool="team").failure()
    assert status == "REFUSED"
    assert error.endswith("has policy=FixedSize(100), and this client asks for FixedSize(7)")


@pytest.mark.parametrize("length", [0, 201])
def test_a_name_is_not_cut_short(probe, length):
    expected = ("INVALID", f"a pool's name has 1 to 200 characters, not {length}")
    assert probe(pool="é" * length).failure() == expected
