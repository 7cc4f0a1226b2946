"""Pools between real processes. The members that a test steps by hand are in its own."""

import contextlib
import json
import re

import numpy as np
import pytest

import asapd
from asap_client import Asap, Budget, FixedSize, FixedTime, RefusedError
from asapd.commands import main
from support.processes import PATIENCE, in_flight, wait_until
from support.recordings import SIZE, random_events
from support.whole_camera import write_davis
from tools.fault_run.holdings import holdings_of

SCENE = "synthetic:rate=1e5"  # an event every 10 microseconds

TO_THE_END = """
    policy, options = eval(sys.argv[1]), json.loads(sys.argv[2])
    told = {"chosen": [], "spans": [], "imu": [], "frames": []}
    with connect(policy, pool="team", timeout=30, **options) as stream:
        for package in stream:
            told["chosen"] += package.events["t"][package.chosen].tolist()
            told["spans"].append([package.start, package.end])
            if "streams" in options:
                told["imu"] += package.imu["t"].tolist()
                told["frames"] += [frame.t for frame in package.frames]
            time.sleep(0.0005)
        print(json.dumps(told | vars(stream.counts), default=int))
"""

HOLDS_ONE = """
    stream = connect(FixedSize(1000), pool="team", max_delay=None, name="holder")
    say(int(next(stream).events["t"][0]))
    input()
    for package in stream:
        say(int(package.events["t"][0]))
"""


def results_of(processes, policy, members, **options):
    team = [processes.script(TO_THE_END, policy, json.dumps(options)) for _ in range(members)]
    outputs = [member.popen.stdout.read() for member in team]
    assert [member.wait() for member in team] == [0] * members, team[0].log
    return [json.loads(output) for output in outputs]


def pool_of(daemon):
    (pool,) = daemon.status()["pools"]
    return pool


def taken_until(streams, condition):
    """Each stream's packages, taken in turn."""
    packages = [[] for _ in streams]

    def take():
        for own, stream in zip(packages, streams, strict=True):
            own += filter(None, [stream.receive(0)])
        return condition(packages)

    wait_until(take, "packages")
    return packages


@pytest.fixture
def join():
    with contextlib.ExitStack() as stack:
        yield lambda daemon, *policy, **options: stack.enter_context(
            daemon.connect(*policy, **{"pool": "team", "max_delay": None, **options})
        )


@pytest.mark.parametrize(
    "policy", ["Latest(0.005)", "Asap(gamma_min=1)", "Budget(0.005)", "Budget(0.005, mark=True)"]
)
def test_at_full_speed_each_event_is_worked_on_by_one_member(processes, policy):
    processes.daemon(f"{SCENE},duration=0.3", "--speed", "max", "--wait-for", 2)
    team = results_of(processes, policy, 2)
    assert sorted(t for member in team for t in member["chosen"]) == list(range(0, 300_000, 10))
    for member in team:
        assert member["chosen"]
        assert member["source"] == member["delivered"] + member["shared"] == 30_000


def test_each_member_gets_the_imu_samples_and_frames_up_to_its_last_package(processes, tmp_path):
    events = random_events(20_000, longest_gap=100)
    path = write_davis(tmp_path / "davis.aedat4", events, np.zeros(SIZE[::-1], np.uint8))
    with asapd.replay(path, FixedTime(0.01), streams=["imu", "frames"]) as alone:
        packages = list(alone)
    imu = [t for package in packages for t in package.imu["t"].tolist()]
    frames = [frame.t for package in packages for frame in package.frames]
    processes.daemon(path, "--speed", "max", "--wait-for", 2)
    team = results_of(processes, "FixedTime(0.01)", 2, streams=["imu", "frames"])
    assert sorted(t for member in team for t in member["chosen"]) == events["t"].tolist()
    for member in team:
        end = member["spans"][-1][1]
        assert member["imu"] == [t for t in imu if t < end] != []
        assert member["frames"] == [t for t in frames if t < end] != []


def test_a_members_trace_repeats_its_packages_and_counts(processes, join, tmp_path):
    daemon = processes.daemon(f"{SCENE},duration=0.2", "--wait-for", 2)
    traced = join(daemon, FixedSize(500), trace=tmp_path / "run.trace")
    other = processes.script(TO_THE_END, "FixedSize(500)", "{}")
    seen = [(package.events.tolist(), traced.counts.shared) for package in traced]
    traced.close()
    assert other.read()["shared"] == 500 * len(seen)
    with asapd.replay(tmp_path / "run.trace") as again:
        repeated = [(package.events.tolist(), again.counts.shared) for package in again]
    assert [events for events, _ in repeated] == [events for events, _ in seen]
    assert all(then <= now for (_, then), (_, now) in zip(repeated, seen, strict=True))
    assert repeated[-1][1] > 0


@pytest.mark.parametrize("fault", ["kill", "freeze"])
def test_a_member_that_fails_costs_only_what_it_held(processes, join, fault):
    daemon = processes.daemon(SCENE, "--wait-for", 2)
    ours, holder = join(daemon, FixedSize(1000)), processes.script(HOLDS_ONE)
    wait_until(lambda: (daemon.client("holder") or {"busy_for": 0})["busy_for"], "its package")
    held, waiting = holder.read(), daemon.client("holder")["waiting"]
    getattr(holder, fault)()
    (packages,) = taken_until([ours], lambda taken: len(taken[0]) == 40)
    starts = [int(package.events["t"][0]) for package in packages]
    missing = sorted(set(range(0, starts[-1], 10_000)) - set(starts))
    assert (missing[0], 1000 * len(missing)) == (held, 1000 + waiting)
    assert (ours.counts.shared, ours.counts.dropped) == (1000 + waiting, 0)
    if fault == "kill":
        wait_until(lambda: len(pool_of(daemon)["members"]) == 1, "the daemon to notice")
        assert pool_of(daemon)["counts"]["dropped"] == 1000 + waiting
    else:
        holder.resume()
        holder.tell()
        assert holder.read() not in starts
        assert pool_of(daemon)["counts"]["dropped"] == 0


def test_a_member_joins_and_nobody_loses_a_package(processes, join):
    daemon = processes.daemon(SCENE, "--wait-for", 1)
    first = join(daemon, FixedSize(500))
    packages = [first.receive(PATIENCE)]
    second = join(daemon, FixedSize(500))
    early, late = taken_until([first, second], lambda taken: min(map(len, taken)) >= 5)
    packages += early + late
    reached = min(early[-1].start, late[-1].start)
    starts = sorted(int(each.events["t"][0]) for each in packages if each.start <= reached)
    assert starts == list(range(0, 5000 * len(starts), 5000))
    for counts in (first.counts, second.counts):
        assert (counts.dropped, counts.shared > 0, in_flight(counts) >= 0) == (0, True, True)
    first.close()
    taken_until([second], lambda taken: len(taken[0]) == 5)


def test_a_member_that_differs_is_told_how_and_the_pool_goes_on(processes, join):
    daemon = processes.daemon(SCENE)
    first = join(daemon, FixedSize(100), roi=(0, 0, 200, 200))
    for options, difference in [
        ({"policy": Asap()}, "policy=FixedSize(100), and this client asks for Asap()"),
        ({"roi": None}, "roi=[0, 0, 200, 200], and this client asks for None"),
        ({"streams": ["imu"]}, "streams=None, and this client asks for ['imu']"),
        ({"filters": {"background": 0.002}}, "filters=None, and this client"),
    ]:
        with pytest.raises(RefusedError, match=re.escape(f"the pool 'team' has {difference}")):
            join(daemon, **{"policy": FixedSize(100), "roi": (0, 0, 200, 200), **options})
    assert len(first.receive(PATIENCE).events) == 100
    assert len(join(daemon, FixedSize(7), pool="other").receive(PATIENCE).events) == 7


def test_a_pool_has_its_members_filters(processes, join):
    daemon = processes.daemon(SCENE)
    team = [join(daemon, FixedSize(500), filters={"downsample": 2}) for _ in range(2)]
    for stream, packages in zip(team, taken_until(team, all), strict=True):
        assert stream.resolution == (173, 130)
        assert packages[0].events["x"].max() < 173


def test_a_new_policy_is_the_whole_pools_and_outlasts_the_daemon(processes, join):
    def all_get(size, *, after_gap=False):
        def has_come(taken):
            return all(
                own
                and len(own[-1].events) == size
                and any(each.after_gap for each in own) == after_gap
                for own in taken
            )

        taken_until(team, has_come)

    daemon = processes.daemon(SCENE)
    team = [join(daemon, FixedSize(2000), reconnect=True) for _ in range(3)]
    all_get(2000)
    team[1].set_policy(FixedSize(3000))
    all_get(3000)
    with pytest.raises(RefusedError, match=r"has policy=FixedSize\(3000\)"):
        join(daemon, FixedSize(2000))
    shared = [stream.counts.shared for stream in team]
    daemon.kill()
    daemon = processes.daemon(SCENE)
    all_get(3000, after_gap=True)
    assert len(pool_of(daemon)["members"]) == 3
    for stream, earlier in zip(team, shared, strict=True):
        assert stream.counts.shared >= earlier > 0
        assert in_flight(stream.counts) >= 0


def test_a_pool_is_freed_with_its_last_member(processes, join):
    daemon = processes.daemon(SCENE)
    rings = holdings_of(daemon.pid).ring_mappings
    team = [join(daemon, Budget(0.01)) for _ in range(2)]
    with pytest.raises(RefusedError):
        join(daemon, Asap())
    taken_until(team, all)
    for stream in team:
        stream.close()
    wait_until(lambda: holdings_of(daemon.pid).ring_mappings == rings, "the rings to be freed")
    assert daemon.status()["pools"] == []
    assert len(join(daemon, FixedSize(7)).receive(PATIENCE).events) == 7


def test_the_status_has_the_pool_and_its_members(processes, join, capsys):
    daemon = processes.daemon(SCENE)
    team = [join(daemon, FixedSize(500), name=name) for name in ("one", "two")]
    taken_until(team, all)
    main(["status", "--json", "--socket", daemon.socket])
    report = json.loads(capsys.readouterr().out)
    (pool,) = report["pools"]
    assert pool["members"] == [client["id"] for client in report["clients"]]
    assert [client["pool"] for client in report["clients"]] == ["team"] * 2
    assert pool["counts"].pop("source") == sum(pool["counts"].values())
    main(["status", "--socket", daemon.socket])
    rows = r"^pool team +FixedSize\(500\).*\n  (one|two) .*\n  (one|two) "
    assert re.search(rows, capsys.readouterr().out, re.MULTILINE)
