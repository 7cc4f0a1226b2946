"""A pool's line in the status, and its members' health."""

import re

import pytest

from asap_client import Budget, FixedSize
from asapd.apps.status.report import make_report
from asapd.apps.status.table import status_lines
from asapd.apps.viewer.figures import Figures
from asapd.apps.viewer.metrics import Metrics
from support.statuses import FATES, MadeUpDaemon


class PoolDaemon(MadeUpDaemon):
    """A client alone between two members, which can each process 100,000 events a second."""

    def __init__(self, policy):
        self.members = []
        super().__init__()
        first, _, second = (self.join(name) for name in ("one", "alone", "two"))
        self.members = [first, second]
        for member in self.members:
            member.update(policy=policy, pool="team")
            member["counts"]["shared"] = 0
            member.finish(0.002)

    def report(self, *fates):
        """Of a second in which each member's own events have these fates."""
        before = self.status()
        for member, own, other in zip(self.members, fates, reversed(fates), strict=True):
            member.count(**own, shared=sum(other.values()))
        self.now += 1
        report = make_report(before, self.status())
        for entry in (report["daemon"], *report["clients"]):
            entry["core"] = None
        return report

    def _snapshot(self):
        counts = {fate: sum(each["counts"][fate] for each in self.members) for fate in FATES}
        pool = {"id": 1, "name": "team", "user": 0, "waiting": 0}
        pool |= {"members": [each["id"] for each in self.members]}
        pool |= {"counts": counts | {"source": sum(counts.values())}}
        return super()._snapshot() | {"pools": [pool] if self.members else []}


def healths(report):
    return [entry["health"] for entry in (*report["pools"], *report["clients"][::2])]


def test_what_went_to_the_others_is_no_loss_and_no_load():
    report = PoolDaemon(FixedSize(100)).report({"delivered": 90_000}, {"delivered": 70_000})
    assert healths(report) == ["ok"] * 3
    figures = [(each["rate"], each["kept"], each["gamma"]) for each in report["pools"]]
    assert figures == [(160_000, 1, 1)]
    assert [(each["kept"], each["gamma"]) for each in report["clients"][::2]] == [(1, 1)] * 2
    rows = [re.split(r"(?<=\S)  ", line)[0] for line in status_lines(report)[4:]]
    assert rows == ["pool team", "  one", "  two", "alone"]


def test_a_burst_is_no_overload_though_one_member_is_given_all_of_its_loss():
    fates = {"delivered": 90_000, "dropped": 20_000}, {"delivered": 50_000}
    assert healths(PoolDaemon(FixedSize(100)).report(*fates)) == ["losing", "losing", "ok"]


def test_an_overloaded_pool_is_explained_once_and_advised_to_get_more_members():
    fates = {"delivered": 100_000, "dropped": 50_000}, {"delivered": 100_000}
    report = PoolDaemon(FixedSize(100)).report(*fates)
    assert healths(report) == ["overloaded"] * 3
    (note,) = (line for line in status_lines(report) if "can process" in line)
    assert note.startswith("pool team: it is sent 250k events/s and can process 200k; start more")
    assert "as a pool" not in note


@pytest.mark.parametrize(("stalled", "of_pool"), [(1, "ok"), (2, "stalled")])
def test_a_pool_is_stalled_only_when_all_its_members_are(stalled, of_pool):
    daemon = PoolDaemon(FixedSize(100))
    for member in daemon.members[-stalled:]:
        member["busy_for"] = 5
    report = daemon.report({}, {})
    assert healths(report)[::2] == [of_pool, "stalled"]
    assert "two: it has been on one package for 5.0 s" in status_lines(report)


def test_a_budget_that_thins_is_told_of_for_the_whole_pool():
    fates = {"delivered": 100, "thinned": 700}, {"delivered": 100, "thinned": 100}
    report = PoolDaemon(Budget(0.005)).report(*fates)
    assert [client["gamma"] for client in report["clients"][::2]] == [0.125, 0.5]
    assert [line for line in status_lines(report) if "thinned to" in line] == [
        "pool team: it is thinned to 20% to stay within its budget; more members would keep more"
    ]


def test_under_marks_a_pool_chooses_what_its_members_do_together():
    daemon = PoolDaemon(Budget(0.005, mark=True))
    for member in daemon.members:
        member["samples"] = [(100, 0.001, 0.002, 25)]
    (pool,) = daemon.report({"delivered": 100}, {"delivered": 100})["pools"]
    assert (pool["gamma"], pool["kept"]) == (0.5, 1)


def test_the_page_has_the_members_under_their_pool(monkeypatch):
    report = PoolDaemon(FixedSize(100)).report({"delivered": 1}, {"delivered": 1})
    report["source"]["out_of_order"] = 0
    monkeypatch.setattr("asapd.apps.viewer.figures.Follower.report", lambda _: report)
    monkeypatch.setattr("asapd.apps.viewer.figures.fetch_records", lambda *_: [])
    rows = Figures([]).latest(0, 60)["clients"]
    key = rows[0]["key"]
    expected = [("pool team", None), ("one", key), ("two", key), ("alone", None)]
    assert [(row["cells"]["client"], row["pool"]) for row in rows] == expected


def test_only_members_have_a_metric_of_shared_events():
    daemon = PoolDaemon(FixedSize(100))
    daemon.report({"delivered": 5}, {"delivered": 7})
    text = Metrics(daemon.status).text().decode()
    assert re.findall(r'client="(\w+)",fate="shared"} (\d+)', text) == [("one", "7"), ("two", "5")]
