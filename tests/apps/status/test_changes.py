import re
import time

import pytest

from asap_client import Budget
from asapd.apps.status.changes import change_lines
from support.statuses import START, MadeUpDaemon


@pytest.fixture
def daemon():
    return MadeUpDaemon()


def rows(daemon):
    """Each as its second, who and what."""
    clocks = {time.strftime("%H:%M:%S", time.localtime(START + s)): s for s in range(700)}
    cells = (re.split("  +", line) for line in change_lines(daemon.records(), 1000)[3:])
    return [(clocks[clock], who, what) for clock, who, what in cells]


def test_a_flight_is_told_in_order(daemon):
    daemon.run(20)
    tracker = daemon.join("tracker")
    daemon.run(20, rate=1.5e5)
    daemon.source["warnings"] = ["too much"]
    for latency in (0.01, 0.08, 0.02):
        daemon.source["dropped"] += 1000
        tracker.finish(latency)
        tracker.count(thinned=300)
        daemon.run(rate=9e6)
    daemon.source |= {"warnings": [], "state": "unplugged", "pair": {"synchronised": False}}
    tracker["policy"] = Budget(0.01)
    daemon.run(rate=0)
    daemon.leave(tracker, "died")
    daemon.run(rate=0, interval=7)
    assert rows(daemon) == [
        (1, "source", "streaming 100k events/s"),
        (21, "tracker", "joined with FixedSize(100)"),
        (41, "source", "streaming 9M events/s"),
        (41, "source", "warning: too much"),
        (41, "source", "lost 3,000 events in 3 s"),
        (41, "tracker", "keeps 25% of the events"),
        (42, "tracker", "its worst latency: 80 ms"),
        (44, "source", "unplugged"),
        (44, "source", "no more warnings"),
        (44, "source", "the pair is NOT synchronised"),
        (44, "tracker", "changed to Budget(0.01)"),
        (51, "source", "the daemon stood still for 7 s"),
        (51, "tracker", "left: it died"),
    ]
    assert max(map(len, change_lines(daemon.records(), 40))) <= 45


def test_ten_minutes_of_flapping_stay_short_and_hide_no_kind_of_trouble(daemon):
    client = daemon.join("a")
    for second in range(600):
        client.count(dropped=second % 2, delivered=100)
        client["busy_for"] = 2 * (second == 300)
        daemon.leave(daemon.join("restarting", pid=1000 + second), "died")
        daemon.run(rate=1e5 * 10 ** (second % 2))
    found = rows(daemon)
    assert len(found) < 15
    assert (301, "a", "STALLED: it has been on one package for 2.0 s") in found
    assert any(re.match(r"LOSING: .* \(after 595 more such rows\)", what) for *_, what in found)


def test_namesakes_are_told_apart_within_one_process_too(daemon):
    for pid in (7, 8, 8):
        daemon.join("twin", pid)
    daemon.run()
    assert [who for _, who, _ in rows(daemon)[1:]] == ["twin [7]", "twin [8 #2]", "twin [8 #3]"]
