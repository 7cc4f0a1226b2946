import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from asap_client import EVENT_DTYPE, Counts
from support.doc_blocks import ROOT
from tools.fault_run.checker import BrokenPromiseError, Checker, Claims, Truth


def test_a_short_run_breaks_no_promise():
    command = [sys.executable, "-m", "tools.fault_run", "--faults", "300", "--seed", "1"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert result.returncode == 0, result.stdout + result.stderr
    figures = dict(re.findall(r"\| (.+) \| ([\d,]+) \|", result.stdout))
    assert figures["faults"] == "300"
    for name in ("daemons killed", "clients frozen", "events checked by the witness"):
        assert figures[name] != "0"
    assert figures["pools whose totals were audited"] != "0"


@pytest.mark.parametrize(
    ("first", "dropped", "moved", "complaint"),
    [(9, 0, 0, "repeated"), (15, 4, 0, "5 events are missing"), (10, 0, 1, "wrong events")],
)
def test_the_witness_notices_each_kind_of_fault(first, dropped, moved, complaint):
    def package(sequence, first, dropped=0):
        events = Truth().between(first, first + 9).copy().ravel().view(EVENT_DTYPE)
        return SimpleNamespace(events=events, sequence=sequence, dropped=dropped, after_gap=False)

    checker = Checker(Truth(), thins=False)
    checker.check(package(0, 0), Counts(source=30, delivered=10))
    faulty = package(1, first, dropped)
    faulty.events["x"] += np.arange(10) // 9 * moved
    with pytest.raises(BrokenPromiseError, match=complaint):
        checker.check(faulty, Counts(source=30, dropped=dropped, delivered=20))


def test_members_notice_an_event_that_two_of_them_work_on():
    events, claims = Truth().between(0, 9).copy().ravel().view(EVENT_DTYPE), Claims()
    is_early = np.arange(10) < 5
    for chosen, daemon in ((is_early, 1), (~is_early, 1), (is_early, 2)):
        claims.make(SimpleNamespace(events=events, chosen=chosen), daemon)
    with pytest.raises(BrokenPromiseError, match="the same event"):
        claims.make(SimpleNamespace(events=events, chosen=np.arange(10) == 4), 2)
