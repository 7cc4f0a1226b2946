"""The C++ wrapper, the examples, the benchmark's receiver, and the ways to build with CMake."""

import re
import signal
import time

import numpy as np
import pytest

from asap_client import FixedTime
from support.c_programs import build, cmake
from support.doc_blocks import ROOT, code_block
from support.events import all_events
from support.processes import wait_until
from support.recordings import assert_same_events

PAGE = "docs/reference/c-and-cpp.md"


def output_of(program):
    output = program.popen.stdout.read()
    assert program.wait() == 0, program.log
    return output


def test_the_wrapper_moves_resumes_throws_and_closes(processes, programs, recording):
    processes.daemon(recording, "--speed", "max", "--wait-for", 2)
    refusal, choice, mistake, total = output_of(
        processes.start([programs / "wrapper"])
    ).splitlines()
    assert b"refused: period must be" in refusal
    assert b"refused: choose must be" in choice
    assert mistake.startswith(b"a reported time must be")
    assert total == b"20500 events"


def test_the_examples_print_what_the_recording_holds(processes, programs, recording, events):
    processes.daemon(recording, "--speed", "max", "--wait-for", 2)
    polarity, centroid = (processes.start([programs / name]) for name in ("polarity", "centroid"))
    periods = np.split(events["p"], [10_000, 20_000])
    expected = [f"{period.sum()} ON, {len(period) - period.sum()} OFF" for period in periods]
    assert output_of(polarity).decode().splitlines() == expected
    places = re.findall(rb"activity at \((\d+), (\d+)\)", output_of(centroid))
    rows = [int(y) for _, y in places]
    assert 0 <= rows[0] < rows[-1] <= events["y"].max()  # the recording sweeps downwards
    assert len((ROOT / "client/examples/centroid.cpp").read_text().splitlines()) < 30


def test_the_examples_say_in_one_line_that_the_daemon_went(processes, programs):
    daemon = processes.daemon("synthetic:rate=1e4")
    examples = [processes.start([programs / name]) for name in ("polarity", "centroid")]
    for example in examples:
        example.read_line()
    daemon.signal(signal.SIGTERM)
    for example in examples:
        assert (example.wait(), example.log) == (1, f"the daemon at {daemon.socket} was stopped\n")


@pytest.mark.slow
def test_the_benchmarks_receiver_times_each_package(processes, programs, recording):
    daemon = processes.daemon(recording, "--wait-for", 1)
    started = time.monotonic_ns()
    receiver = processes.start([programs / "c_receiver", daemon.socket, 1000])
    times = np.frombuffer(output_of(receiver), np.int64)
    assert len(times) == 21
    assert np.all(np.diff([started, *times, time.monotonic_ns()]) >= 0)


@pytest.mark.slow
def test_the_benchmarks_receiver_keeps_its_times_when_the_daemon_dies(processes, programs):
    daemon = processes.daemon("synthetic:rate=1e4")
    receiver = processes.start([programs / "c_receiver", daemon.socket, 100])
    wait_until(lambda: (daemon.client("c_receiver") or {}).get("size"), "a package")
    daemon.kill()
    assert len(np.frombuffer(output_of(receiver), np.int64)) > 0


@pytest.mark.parametrize("way", ["add_subdirectory", "find_package"])
@pytest.mark.slow
def test_a_project_builds_the_docs_program_with_two_lines(
    processes, tmp_path, recording, events, way
):
    lines = code_block(PAGE, "Building", "cmake").splitlines()
    assert len(lines) == 2
    prefix = tmp_path / "prefix"
    if way == "find_package":
        library = build(ROOT / "client", tmp_path / "library", "-DCMAKE_C_FLAGS=-Werror")
        cmake("--install", library, "--prefix", prefix)
        assert {path.name for path in prefix.glob("include/*/*")} == {"client.h", "client.hpp"}
        lines[0] = "find_package(asap_client REQUIRED)"
    else:
        (tmp_path / "asapd").symlink_to(ROOT)
    head = ["cmake_minimum_required(VERSION 3.13)", "project(mine CXX)"]
    target = "add_executable(my_algorithm main.cpp)"
    (tmp_path / "CMakeLists.txt").write_text("\n".join([*head, target, *lines]))
    (tmp_path / "main.cpp").write_text(code_block(PAGE, "C++", "cpp"))
    folder = build(tmp_path, tmp_path / "build", f"-DCMAKE_PREFIX_PATH={prefix}")

    daemon = processes.daemon(recording, "--speed", "max", "--wait-for", 1)
    output = output_of(processes.start([folder / "my_algorithm"], env={"PATH": ""}))
    assert 0 < int(output.split()[0]) <= events["p"].sum()
    daemon.wait_for_log('"counter" joined with Asap(size_max=5000)')


def test_stages_in_cpp_make_a_chain(processes, programs, recording, events):
    daemon = processes.daemon(recording, "--speed", "max", "--wait-for", 3)
    stages = [processes.start([programs / "stage", *names]) for names in ("ba", "a")]
    with daemon.connect(FixedTime(0.01), source="b") as stream:
        assert_same_events(all_events(list(stream)), events[events["p"] == 1])
    for stage in stages:
        absent, taken, size, outside, ended = output_of(stage).decode().splitlines()
        assert absent.startswith("3 nobody publishes 'absent'")
        assert re.match("4 .*(already publishes|cycle)", taken)
        assert re.match("4 .*resolution", size)
        assert outside == "6 event 0 has x=346 and y=0, outside the stream's 346×260 pixels"
        assert ended == "6 the output's stream has ended"
