import random
import statistics

import pytest

from asap_client._protocol import LONGEST_REPLY, encode
from asapd.daemon import history
from support.statuses import START, MadeUpDaemon


@pytest.fixture
def daemon():
    return MadeUpDaemon()


@pytest.fixture
def lines(monkeypatch):
    logged = []
    monkeypatch.setattr(history.log, "info", lambda text, *values: logged.append(text % values))
    return logged


def test_a_record_has_the_figures_of_its_own_second(daemon):
    client, draw = daemon.join("a"), random.Random(1)
    seconds = [[draw.uniform(0.5, 2) * usual for _ in range(201)] for usual in (0.02, 3e-4)]
    for latencies in seconds:
        for latency in latencies:
            client.finish(latency, latency / 7)
        client.count(thinned=40_200, dropped=20_100)
        daemon.source["dropped"] += 5
        daemon.run(rate=3e5)
    for record, latencies in zip(daemon.records(), seconds, strict=True):
        (found,), median = record["clients"], statistics.median(latencies)
        assert (record["source"]["rate"], record["source"]["dropped"]) == (3e5, 5)
        assert (found["kept"], found["dropped"], found["rate"]) == (0.25, 20_100, 20_100)
        assert found["median_latency"] == pytest.approx(median, rel=0.1)
        assert found["median_processing_time"] == pytest.approx(median / 7, rel=0.1)
        assert found["worst_latency"] == max(latencies)


def test_a_second_without_a_package_has_no_figures_of_packages(daemon):
    daemon.join("a").finish(50)
    daemon.run(2)
    (busy,), (idle,) = (record["clients"] for record in daemon.records())
    assert busy["median_latency"] == 50  # beyond the last bucket's bound
    assert {idle[name] for name in ("median_latency", "worst_latency", "size", "gamma")} == {None}


def test_the_status_has_a_worst_latency_that_its_64_packages_have_forgotten(daemon):
    client = daemon.join("a")
    for latency in [0.3] + [0.001] * 100:
        client.finish(latency)
    daemon.run()
    assert daemon.status()["clients"][0]["worst_latency"] == 0.3
    daemon.run()
    assert daemon.status()["clients"][0]["worst_latency"] == 0.001


def test_it_keeps_ten_minutes_and_the_clients_that_left_in_them(daemon):
    daemon.run(100)
    brief = daemon.join("brief")
    brief.finish(0.25)
    daemon.leave(brief, "died")
    daemon.run(600)
    first, *rest = daemon.records()
    assert (first["time"], len(rest)) == (START + 101, 599)
    assert [(each["left"], each["worst_latency"]) for each in first["clients"]] == [("died", 0.25)]
    assert not any(record["clients"] for record in rest)


def test_clients_that_come_and_go_fill_neither_the_memory_nor_a_reply(daemon, monkeypatch):
    monkeypatch.setattr(history, "MOST_BYTES", 400_000)
    draw, steady = random.Random(1), daemon.join("steady")
    for second in range(20):
        for _ in range(history.MOST_DEPARTURES + 6):
            daemon.leave(
                daemon.join("".join(chr(draw.randrange(0x4E00, 0x9FFF)) for _ in range(200)))
            )
        if second == 19:
            daemon.leave(steady, "died")
        daemon.run()
    records = daemon.records()
    assert 5 < len(records) < 15
    assert [record["time"] - START for record in records] == [*range(21 - len(records), 21)]
    assert (records[-1]["clients"][0]["left"], records[-1]["unlisted_clients"]) == ("died", 6)
    assert len(encode(daemon.history.page(0))) < LONGEST_REPLY / 20


def test_each_change_of_health_is_one_line(daemon, lines):
    client = daemon.join("a")
    for busy_for in (0, 2, 0):
        client["busy_for"] = busy_for
        daemon.run(3)
    assert lines == ['"a" is stalled: it has been on one package for 2.0 s', '"a" is ok']


def test_a_client_that_flaps_gets_few_lines_and_the_last_is_true(daemon, lines):
    flapping, other = daemon.join("flapping"), daemon.join("other")
    for second in range(301):
        flapping["busy_for"] = 2 * (second % 2 == 0)
        other["busy_for"] = 2 * (second == 300)
        daemon.run()
    assert any(line.startswith('"other" is stalled') for line in lines)
    daemon.run(60)
    own = [line for line in lines if "flapping" in line]
    assert len(own) <= 5 + 361 / 30
    assert own[-1].startswith('"flapping" is stalled')
    assert "(30 changes since its last line)" in "".join(own)
