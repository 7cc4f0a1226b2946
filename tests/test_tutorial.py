"""The programs of docs/tutorial.md, on a real daemon, and their outputs, on the simulated clock."""

import re
import sys
import types

import pytest

import asap_client
import asapd
from asapd.settings.file import load_settings
from asapd.simulation import simulate
from support.doc_blocks import ROOT, code_block
from tools.manual.burst import SCENE

PAGE = "docs/tutorial.md"
STEPS = ["An overloaded client", "A budget", "A filter", "Marks"]
WORK = code_block(PAGE, "An algorithm to test with", "python")


def test_every_program_runs_on_the_tutorials_daemon(processes):
    assert code_block(PAGE, "Serve a scene", "sh").split() == ["asapd", "run", SCENE]
    (processes.folder / "work.py").write_text(WORK)
    headings = ["A first client", *STEPS, *["A pool"] * 3]
    processes.daemon(f"{SCENE},duration=1", "--speed", "max", "--wait-for", len(headings))
    programs = [
        processes.start(
            [sys.executable, "-c", code_block(PAGE, heading, "python")], cwd=processes.folder
        )
        for heading in headings
    ]
    outputs = [program.popen.stdout.read().decode() for program in programs]
    for program in programs:
        assert program.wait() == 0, program.log
    first, *others = outputs
    assert [int(line.split()[0]) for line in first.splitlines()] == pytest.approx([1000] * 5, abs=9)
    shares = [{k: int(v) for k, v in re.findall(r"(\w+) (\d+)%", each)} for each in others]
    assert [each["delivered"] for each in shares[:2]] == [100, 100]
    passed = 100 - shares[2]["filtered"]
    assert 0 < passed < 100
    assert [each["delivered"] for each in shares[2:]] == pytest.approx([passed] * 5, abs=1)
    assert sum(each["on"] for each in shares[4:]) == pytest.approx(passed, abs=2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the overloaded client's
@pytest.mark.parametrize("heading", STEPS)
def test_a_program_prints_what_the_tutorial_shows(heading, monkeypatch, capsys):
    program, work = {}, types.ModuleType("work")
    exec(WORK, vars(work))
    work.time = types.SimpleNamespace(sleep=lambda seconds: program["stream"].report(seconds))
    monkeypatch.setitem(sys.modules, "work", work)
    monkeypatch.setattr(asap_client, "connect", lambda *a, **k: asapd.replay(SCENE, *a, **k))
    exec(code_block(PAGE, heading, "python"), program)
    assert capsys.readouterr().out == code_block(PAGE, heading, "text")


def test_the_pool_works_on_the_share_that_the_tutorial_states():
    chosen = []
    trace = simulate(
        load_settings(None, {"source": SCENE}),
        asap_client.Budget(0.005, mark=True),
        lambda *_: 100e-6 + 4e-6 * chosen[-1],
        duration=4,
        filters={"background": 0.002},
        on_package=lambda package: chosen.append(package.chosen.sum()),
        workers=3,
    )
    assert f"the sum is {sum(chosen) / trace.counts.source:.0%}," in (ROOT / PAGE).read_text()
