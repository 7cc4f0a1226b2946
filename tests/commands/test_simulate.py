import pytest

from support.processes import error_line, run_asapd

SOURCE = "synthetic:rate=6e5,duration=0.4"


def test_each_policy_gets_a_row_and_a_line_in_the_plot(tmp_path):
    result = run_asapd("simulate", SOURCE, "--event-cost", "5e-6", "--plot", tmp_path / "a.svg")
    rows = {line.split()[0]: line.split()[1:] for line in result.stdout.splitlines()[3:]}
    assert list(rows) == ["Asap()", "Budget(0.005)", "FixedSize(1000)", "FixedTime(0.01)"]
    assert rows["Budget(0.005)"][3] == rows["Asap()"][3] == "ms"
    assert float(rows["Budget(0.005)"][2]) < 5.5 < float(rows["Asap()"][2]) < 15
    assert float(rows["FixedSize(1000)"][2]) > 99
    assert all(name in (tmp_path / "a.svg").read_text() for name in rows)


def test_policies_are_written_as_in_python():
    result = run_asapd("simulate", SOURCE, "--policy", "asap(size_min=500, max_wait=None)")
    assert result.stdout.splitlines()[-1].startswith("Asap(size_min=500, max_wait=None)")


@pytest.mark.parametrize(("unchosen_cost", "share"), [(0, 33), (1e-6, 16)])
def test_with_marks_the_event_cost_is_that_of_a_chosen_event(unchosen_cost, share):
    costs = ("--event-cost", 5e-6, "--unchosen-cost", unchosen_cost)
    policy = "Budget(0.005, mark=True, choose='structure')"
    lines = run_asapd("simulate", SOURCE, *costs, "--policy", policy).stdout.splitlines()
    assert lines[-2].endswith("chosen")
    kept, chosen = (float(cell[:-1]) for cell in lines[-1].split() if cell.endswith("%"))
    assert kept > 98
    assert chosen == pytest.approx(share, abs=2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((SOURCE, "--policy", "Budget(-1)"), "latency must be"),
        ((SOURCE, "--policy", "exit()"), "expected one such as"),
        ((SOURCE, "--event-cost", "nan"), "--event-cost"),
        ((SOURCE, "--duration", "0.01", "--plot", "/no/such/a.png"), "cannot write"),
        (("dv:/no/such.sock",), "is live"),
    ],
)
def test_a_mistake_gets_one_line(arguments, cause):
    assert cause in error_line(run_asapd("simulate", *arguments))
