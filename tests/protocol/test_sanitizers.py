"""The real reader.h and writer.h, under ThreadSanitizer, AddressSanitizer and UBSan."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from support.barriers import READER, WRITER, barriers

THREAD = "thread"
MEMORY = "address,undefined,float-cast-overflow"
# The run passes each of these. At 2^63, a signed comparison of positions would go wrong.
FIRST_POSITIONS = (0, 2**32 - 500, 2**63 - 500, 2**64 - 500)


def build(folder, sanitizers, header=None, change=None):
    shutil.copytree(READER.parent, folder / "asap")
    for path in [*WRITER.parent.glob("*.h"), WRITER.parents[1] / "kernels.h"]:
        shutil.copy(path, folder)
    if header:
        copy = next(folder.rglob(header.name))
        copy.write_text(change(copy.read_text()))
    command = ["gcc", "-O1", "-g", "-Wall", "-Wextra", "-Werror", "-pthread", f"-I{folder}"]
    command += [f"-fsanitize={sanitizers}", "-fno-sanitize-recover=all"]
    command += ["-Wno-tsan"]  # it cannot follow a fence: C is the model's to check
    source = Path(__file__).with_name("harness.c")
    subprocess.run([*command, source, "-o", folder / "harness"], check=True)
    return folder / "harness"


def run(harness, first_position=0):
    # Older sanitizers cannot start under the wider address randomisation of newer kernels.
    fixed = ["setarch", "-R"]
    if subprocess.run([*fixed, "true"], capture_output=True).returncode:
        fixed = []
    return subprocess.run(
        [*fixed, harness, "1", str(first_position)],
        env={**os.environ, "TSAN_OPTIONS": "halt_on_error=1", "ASAN_OPTIONS": "detect_leaks=0"},
        capture_output=True,
        text=True,
        timeout=100,
    )


@pytest.fixture(scope="module", params=[THREAD, MEMORY])
def harness(request, made_once):
    return made_once(request.param, lambda folder: build(folder, request.param)) / "harness"


@pytest.mark.parametrize("first_position", FIRST_POSITIONS, ids=hex)
def test_the_ring_and_its_counters_wrap_cleanly(harness, first_position):
    result = run(harness, first_position)
    assert (result.returncode, result.stderr) == (0, "")
    event_laps, package_laps = map(int, result.stdout.split())
    assert event_laps > 20
    assert package_laps > 100


# The other barriers order only atomics, which never race.
@pytest.mark.parametrize(
    ("header", "barrier"),
    [
        pytest.param(header, barrier, id=str(barrier))
        for header in (READER, WRITER)
        for barrier in barriers(header)
        if barrier.letter in ("A", "B")
    ],
)
def test_thread_sanitizer_sees_a_race_when_a_barrier_is_relaxed(tmp_path, header, barrier):
    def relax(text):
        lines = text.splitlines(keepends=True)
        relaxed = {"ACQUIRE": "LOAD", "RELEASE": "STORE"}[barrier.kind]
        lines[barrier.line - 1] = lines[barrier.line - 1].replace(barrier.kind, relaxed)
        return "".join(lines)

    assert "ThreadSanitizer: data race" in run(build(tmp_path, THREAD, header, relax)).stderr


def test_address_sanitizer_sees_a_package_outside_the_ring(tmp_path):
    def forget_to_wrap(text):
        return re.sub(r"position & \(ring->package_capacity - 1\)", "position", text)

    harness = build(tmp_path, MEMORY, READER.with_name("layout.h"), forget_to_wrap)
    assert "AddressSanitizer: use-after-poison" in run(harness).stderr
