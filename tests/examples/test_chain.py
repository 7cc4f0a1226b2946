"""The chains of the manual, and the commands that show, record and export a published stream."""

import json
import re
import sys

import pytest

from support.algorithms import EXAMPLES, synthetic_events
from support.doc_blocks import code_block
from support.processes import run_asapd, wait_until
from support.recordings import assert_same_events, read_whole

PAGE = "docs/how-to/chains.md"


def start_block(processes, heading):
    return processes.start([sys.executable, "-c", code_block(PAGE, heading, "python")])


def test_the_manuals_stage_is_read_and_recorded(processes, tmp_path):
    scene = "rate=1e5,duration=0.3"
    daemon = processes.daemon(f"synthetic:{scene}", "--speed", "max", "--wait-for", 3)
    stage, reader = start_block(processes, "A stage"), start_block(processes, "A reader")
    wait_until(lambda: daemon.status()["published"])
    path = tmp_path / "on.aedat4"
    result = run_asapd("record", path, "--source", "on", "--socket", daemon.socket)
    assert result.returncode == 0, result.stderr
    events = synthetic_events(scene)
    assert_same_events(read_whole(path).events, expected := events[events["p"] == 1])
    assert sum(int(line.split()[0]) for line in reader.popen.stdout) == len(expected)
    assert [each.wait() for each in (stage, reader, daemon)] == [0, 0, 0]


def test_the_status_shows_a_chain_with_its_ages(processes):
    daemon = processes.daemon("synthetic:rate=1e5")
    start_block(processes, "A stage")
    with daemon.connect(source="on", name="last") as stream:
        for _ in range(2):
            stream.receive()
        text, data = (
            run_asapd("status", *flags, "--socket", daemon.socket).stdout
            for flags in ([], ["--json"])
        )
    age = r"at [\d.]+ [µm]?s"
    step = rf'"on" {age} \(\S+ ?\S* events/s, user \S+\)'
    assert re.search(rf"chain: camera → python {age} → {step} → last {age}", " ".join(text.split()))
    report = json.loads(data)
    assert [each["source"] for each in report["clients"]] == [None, "on"]
    assert report["published"][0]["rate"] > 0


def test_the_cluster_example_tracks_what_the_corner_example_publishes(processes):
    pytest.importorskip("numba")
    daemon = processes.daemon("synthetic:rate=1e6,duration=2", "--speed", "max", "--wait-for", 2)
    commands = re.findall(
        r"python client/examples/([^&\n]+)", code_block(PAGE, "The examples as a chain", "sh")
    )
    corners, clusters = (
        processes.start([sys.executable, *command.split()], cwd=EXAMPLES) for command in commands
    )
    lines = clusters.popen.stdout.read().decode().splitlines()
    assert [each.wait() for each in (corners, clusters, daemon)] == [0, 0, 0], clusters.log
    assert len(lines) >= 3
    assert all(" object " in line for line in lines)
