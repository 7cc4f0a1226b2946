"""A real daemon and real clients, under loads that change."""

import signal
import warnings

import numpy as np
import pytest

from asap_client import Asap, Budget, DaemonLostError, FixedSize, FixedTime
from support.events import all_events, make_events
from support.processes import PATIENCE, in_flight, wait_until
from support.recordings import write_aedat4

STEADY = "synthetic:rate=1e6"  # one event each microsecond, so any loss shows in the timestamps

WITNESS = """
    stream = connect(FixedSize(1000), name="witness", max_delay=None)
    expected = None
    try:
        for package in stream:
            t = package.events["t"]
            assert expected in (None, t[0]) and (np.diff(t) == 1).all(), (expected, t)
            expected = t[-1] + 1
    except DaemonLostError:
        say(vars(stream.counts))
"""

WORKER = """
    name, seconds = sys.argv[1], float(sys.argv[2])
    with connect(name=name, copy=False) as stream:
        for package in stream:
            stream.report(seconds)
"""


def delivered(daemon, name):
    return (daemon.client(name) or {"counts": {"delivered": 0}})["counts"]["delivered"]


def wait_for_more(daemon, name, events=50_000):
    start = delivered(daemon, name)
    wait_until(lambda: delivered(daemon, name) > start + events, f"{name} to get events")


def check_witness(daemon, witness):
    daemon.signal(signal.SIGTERM)
    counts = witness.read()
    assert counts["delivered"] == counts["source"] > 0


def read_until(stream, condition):
    for _ in range(100_000):
        if condition(package := stream.receive(PATIENCE)):
            return package
    raise AssertionError("no package met the condition")


@pytest.mark.parametrize("phi", ["atan", "taylor"])
def test_a_reported_time_gives_the_papers_size(processes, phi):
    daemon = processes.daemon("synthetic:rate=1e5", "--speed", "max")
    with daemon.connect(Asap(phi=phi)) as stream:
        assert len(next(stream).events) == 1
        for time, size in [(1e-5, 42), (1e-2, 402), (1e-4, 102), (1e-3, 202), (5, 1000), (0, 1)]:
            sizes = []
            for _ in range(12):
                stream.report(time)
                sizes.append(len(next(stream).events))
            assert sizes[-3:] == [size] * 3


def test_a_reported_t_max_keeps_a_fifth_of_the_events(processes):
    daemon = processes.daemon("synthetic:rate=2e5,duration=2", "--speed", "max")
    with daemon.connect() as stream:
        gammas = [stream.report(0.1) or package.gamma for package in stream]
        counts = stream.counts
    assert (counts.source, counts.dropped, in_flight(counts)) == (400_000, 0, 0)
    assert counts.delivered / counts.source == pytest.approx(0.2, abs=0.004)
    assert gammas[3:] == pytest.approx([0.2] * len(gammas[3:]))


def test_each_client_adapts_to_its_own_cost_and_none_disturbs_the_others(processes):
    daemon = processes.daemon(STEADY)
    witness = processes.script(WITNESS)
    sizes = {"light": (1e-4, 102), "medium": (1e-3, 202), "heavy": (1e-2, 402)}
    workers = {name: processes.script(WORKER, name, time) for name, (time, _) in sizes.items()}

    def have_their_sizes(*names):
        return all((daemon.client(name) or {}).get("size") == sizes[name][1] for name in names)

    wait_until(lambda: have_their_sizes(*sizes), "each client's own size")
    wait_for_more(daemon, "witness")
    workers["light"].freeze()
    workers["medium"].kill()
    wait_until(lambda: daemon.client("light")["counts"]["dropped"], "the frozen ring to overflow")
    wait_for_more(daemon, "heavy")
    wait_until(lambda: have_their_sizes("heavy"))
    assert daemon.client("medium") is None
    check_witness(daemon, witness)


def test_an_overloaded_client_lags_by_max_delay_and_its_neighbour_loses_nothing(processes):
    daemon = processes.daemon(STEADY)
    witness = processes.script(WITNESS)
    wait_for_more(daemon, "witness")
    slow = processes.script("""
        with connect(FixedSize(2000), max_delay=0.05) as stream:
            packages = []
            while stream.counts.dropped < 1_200_000:
                packages.append(next(stream))
                time.sleep(0.004)
            say([np.median([p.delivery_time for p in packages[-100:]]), vars(stream.counts)])
            say(sum(p.dropped for p in packages))
    """)
    delivery_time, counts = slow.read()
    assert delivery_time < 0.051  # the clock is read again after the check
    assert counts["source"] - counts["dropped"] - counts["delivered"] <= 2**20
    assert slow.read() == counts["dropped"]
    assert slow.log.count("Budget") == 1
    check_witness(daemon, witness)


@pytest.mark.parametrize(
    "policy", [Asap(), Budget(0.005), FixedSize(5000), FixedTime(0.002)], ids=repr
)
def test_a_jump_to_50_million_events_a_second_keeps_order_and_counts(processes, policy):
    source = "synthetic:rate=1e6,profile=burst,peak=5e7,period=0.4,duration=0.4"
    daemon = processes.daemon(source, "--wait-for", 1)
    latest = received = 0
    with daemon.connect(policy) as stream:
        for package in stream:
            times = package.events["t"]
            assert times[0] >= latest
            assert (times[1:] >= times[:-1]).all()
            latest, received = times[-1], received + len(times)
        counts = stream.counts
    assert (counts.source, counts.delivered, in_flight(counts)) == (5_300_000, received, 0)
    assert daemon.wait() == 0


def test_three_events_arrive_in_a_silence_which_is_told_from_a_dead_daemon(processes, tmp_path):
    events = make_events([0, 10, 20, 3600 * 10**6])
    write_aedat4(tmp_path / "quiet.aedat4", events)
    daemon = processes.daemon(tmp_path / "quiet.aedat4", "--wait-for", 1)
    with daemon.connect(Asap(size_min=1000, gamma_min=1)) as stream:
        package = stream.receive(PATIENCE)
        assert package.events.tolist() == events[:3].tolist()
        assert package.latency >= 0.01
        assert stream.receive(0.05) is None
        daemon.kill()
        with pytest.raises(DaemonLostError, match="died"):
            stream.receive(PATIENCE)


@pytest.mark.parametrize(
    "policy", ["Asap()", "Budget(0.005)", "FixedSize(100)", "FixedTime(0.001)"]
)
@pytest.mark.parametrize("packages_before", [0, 20])
def test_a_client_that_was_away_gets_fresh_events_and_no_backlog(
    processes, policy, packages_before
):
    daemon = processes.daemon("synthetic:rate=1e6")
    client = processes.script(f"""
        stream = connect({policy})
        for _ in range({packages_before}):
            next(stream)
        say("away")
        input()
        say(int(next(stream).events["t"][0]))
    """)
    client.read()
    left = daemon.status()["source"]["events"]
    back = wait_until(lambda: (now := daemon.status()["source"]["events"]) > left + 700_000 and now)
    client.tell()
    # In the source's time: max_delay, and as much again for a daemon that is itself held up.
    assert client.read() > back - 400_000


@pytest.mark.parametrize("speed", ["1", "max"])
def test_a_recording_arrives_whole_in_full_packages_and_then_ends(processes, tmp_path, speed):
    events = make_events(np.arange(10_050) * 7 + 10**15)
    write_aedat4(tmp_path / "a.aedat4", events)
    daemon = processes.daemon(tmp_path / "a.aedat4", "--speed", speed, "--wait-for", 2)
    with daemon.connect(FixedSize(100), max_delay=None) as by_size:
        assert by_size.receive(0.05) is None
        with daemon.connect(FixedTime(0.007), max_delay=None) as by_time:
            assert daemon.wait() == 0
            for stream, size in ((by_size, 100), (by_time, 1000)):
                packages = list(stream)
                assert [len(p.events) for p in packages] == [size] * (10_000 // size) + [50]
                assert all_events(packages).tolist() == events.tolist()
                assert packages[0].building_time == pytest.approx((size - 1) * 7e-6)
                with pytest.raises(EOFError):
                    stream.receive(0)


with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # seconds are meant
    LONGER_THAN_THE_SOURCE = FixedTime(5)


@pytest.mark.parametrize(
    "policy", [FixedSize(7), FixedSize(10**6), LONGER_THAN_THE_SOURCE, Budget(0.001)], ids=repr
)
@pytest.mark.filterwarnings("ignore:windows of .* are too large")
def test_at_full_speed_the_daemon_waits_for_a_slow_client(processes, policy):
    daemon = processes.daemon("synthetic:rate=1e6,duration=2.5", "--speed", "max")
    with daemon.connect(policy, copy=False, max_delay=1e-6) as stream:
        seen = []
        wait_until(lambda: seen.append(stream.counts.source) or seen[-5:] == seen[-1:] * 5)
        expected = 0
        for package in stream:
            assert package.events["t"][0] == expected
            expected += len(package.events)
        assert expected == stream.counts.source == 2_500_000


def test_a_client_changes_its_policy_without_losing_an_event(processes):
    daemon = processes.daemon("synthetic:rate=1e6")
    with daemon.connect(FixedSize(300), max_delay=None) as stream:
        packages = []
        for policy, size in ((FixedTime(0.002), 2000), (Asap(1, 77, 77, gamma_min=1), 77)):
            stream.set_policy(policy)
            read_until(stream, lambda p, size=size: packages.append(p) or len(p.events) == size)
        with pytest.raises(ConnectionError, match="larger ring"):
            stream.set_policy(FixedSize(2**21))
        with pytest.raises(ConnectionError, match="no Φ"):
            stream.set_policy(Asap(phi="none"))
        packages.append(next(stream))
        assert daemon.status()["clients"][0]["policy"].startswith("Asap(kappa=1.0, size_min=77")
    assert (np.diff(all_events(packages)["t"]) == 1).all()
