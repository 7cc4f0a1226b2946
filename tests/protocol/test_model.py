"""Explores the protocol exhaustively with spin, on a memory that reorders stores and loads."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from support.barriers import READER, ROOT, WRITER, accesses, barriers

MODEL = Path(__file__).with_name("protocol.pml")
CONVEYOR = (
    ROOT / "asapd/core/intake/conveyor.h"
)  # between a driver and the daemon: no client's ring
ASPECTS = ("RING", "DOORBELL", "FEEDBACK", "COUNTS")
# Each turn of the daemon offers one event. The ring holds three, in two packages.
TURNS = {"RING": 5, "DOORBELL": 3, "FEEDBACK": 2, "COUNTS": 3}

# For each letter: where to look, and the promises of which one must break without it.
GUARDS = {
    "A": ("RING", {"no_data_race"}),
    "B": ("RING", {"no_data_race"}),
    "C": ("DOORBELL", {"no_lost_wake_up"}),
    "D": ("FEEDBACK", {"free_means_reported", "idle_means_not_working"}),
    "E": ("FEEDBACK", {"sample_is_whole"}),
    "F": ("FEEDBACK", {"free_means_reported", "start_is_of_this_package"}),
    "G": ("COUNTS", {"parts_within_source"}),
}

# Relaxed accesses that the model leaves out, and why it can.
LEFT_OUT = {
    ("asap_is_stale", "max_delay"),  # the model may find any package stale
    ("asap_is_stale", "superseded"),
    ("writer_publish_counts", "superseded"),
    ("writer_publish_counts", "shared"),  # the reader keeps it within what is left
    ("asap_read_counts", "shared"),
    ("writer_configure", "max_delay"),
    ("writer_delivered", "delivered"),  # only advice
    ("asap_take", "delivered"),  # only shown in the status
    ("asap_take", "skipped"),
    ("asap_report", "size"),  # `duration` stands for the whole sample
    ("asap_report", "started"),
    ("asap_report", "latency"),
    ("asap_announce_spinning", "sleep_ticket"),  # a client that spins needs no wake-up
    ("writer_read_sample", "duration"),  # the model's check_feedback
    ("writer_read_sample", "size"),
    ("writer_read_sample", "latency"),
    ("writer_set_clock", "pace"),  # each word stands alone
    ("writer_set_clock", "origin"),
    ("asap_read_clock", "pace"),
    ("asap_read_clock", "origin"),
    ("writer_publish", "published"),  # the daemon reads its own store
}


def steps_by_function(found):
    steps = {}
    for access in found:
        if access.is_barrier or (access.function, access.field) not in LEFT_OUT:
            steps.setdefault(access.function, []).append((access.kind, access.field, access.letter))
    return steps


def test_the_model_makes_the_same_atomic_accesses_as_the_headers():
    modelled = steps_by_function(accesses(MODEL))
    assert modelled.pop("check_feedback") == [("LOAD", "duration", None)]  # writer_read_sample
    assert modelled == steps_by_function(accesses(READER) + accesses(WRITER))


def test_every_letter_has_a_barrier_on_both_sides():
    for header in (READER, WRITER):
        assert {barrier.letter for barrier in barriers(header)} == set(GUARDS)


def test_the_macros_are_the_barriers_that_the_model_takes_them_for():
    layout = READER.with_name("layout.h").read_text()
    assert dict(re.findall(r"#define ASAP_(\w+)\(.*__ATOMIC_(\w+)\)", layout)) == {
        "LOAD": "RELAXED",
        "STORE": "RELAXED",
        "ACQUIRE": "ACQUIRE",
        "RELEASE": "RELEASE",
        "FENCE": "SEQ_CST",
    }


def test_no_barrier_hides_outside_the_headers():
    """But for those on `state`, which counts only after the kernel has reported a hang-up."""
    sources = [*ROOT.glob("asapd/core/**/*.[ch]"), *ROOT.glob("client/asap_client/*.[ch]")]
    sources.remove(CONVEYOR)
    sender = ROOT / "client/include/asap/conveyor.h"
    assert [found.kind for found in barriers(CONVEYOR) + barriers(sender)] == ["RELEASE", "ACQUIRE"]
    elsewhere = {found.field for path in sources if path != WRITER for found in barriers(path)}
    assert elsewhere == {"state"}
    assert not [path for path in (*sources, READER) if "__atomic" in path.read_text()]


def build_verifier(folder):
    subprocess.run(["spin", "-a", MODEL], cwd=folder, check=True)
    command = ["gcc", "-w", "-O1", "-DSAFETY", "-DNOREDUCE", "-DMEMLIM=1000", "-o", "pan", "pan.c"]
    subprocess.run(command, cwd=folder, check=True)


@pytest.fixture(scope="module")
def verifier(made_once):
    if not shutil.which("spin"):
        pytest.skip("needs the system package spin")
    return made_once("model", build_verifier) / "pan"


def explore(verifier, aspect, weakened=0):
    """The name of the first promise that breaks, or None if none does in any state."""
    settings = {"ASPECT": ASPECTS.index(aspect), "TURNS": TURNS[aspect], "WEAKENED": weakened}
    output = subprocess.run(
        [verifier, "-n", "-w20"],
        cwd=verifier.parent,
        env={**os.environ, **{name: str(value) for name, value in settings.items()}},
        capture_output=True,
        text=True,
    ).stdout
    if broken := re.search(r"assertion violated \((\w+)\|\|", output):
        return broken[1]
    assert "errors: 0" in output, output
    assert not re.search("too small|not completed|out of memory|MEMLIM bound", output), output
    return None


@pytest.mark.parametrize("aspect", ASPECTS)
def test_no_reordering_breaks_a_promise(verifier, aspect):
    assert explore(verifier, aspect) is None


@pytest.mark.parametrize("barrier", barriers(MODEL), ids=str)
def test_a_promise_breaks_without_any_one_barrier(verifier, barrier):
    aspect, promises = GUARDS[barrier.letter]
    assert explore(verifier, aspect, weakened=barrier.line) in promises
