import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from asap_client import EVENT_DTYPE, Asap, Budget, Counts, FixedSize, FixedTime, Latest
from asap_client._protocol import encode_policy
from support.events import index_of
from support.processes import PATIENCE, in_flight, wait_until

EVERY_FIELD = {
    "kappa": 7,
    "size_min": 3,
    "size_max": 70_000,
    "time_min": 2e-6,
    "time_max": 0.3,
    "gamma_min": 0.25,
    "gamma_max": 0.75,
    "max_wait": 0.02,
}


def test_the_daemon_hears_the_policies_that_python_would_send(processes, probe):
    daemon = processes.daemon("synthetic:rate=0")
    cases = [
        ({}, Asap()),
        (EVERY_FIELD, Asap(**EVERY_FIELD)),
        ({"max_wait": "inf"}, Asap(max_wait=None)),
        ({"budget": 0.005}, Budget(0.005)),
        ({"fixed_size": 300}, FixedSize(300)),
        ({"fixed_time": 0.25}, FixedTime(0.25)),
        ({"fixed_time": 0.25, "aligned": 1}, FixedTime(0.25, aligned=True)),
        ({"latest": 0.033}, Latest(0.033)),
        ({"budget": 0.01, "mark": 1, "choose": "structure"}, Budget(0.01, True, "structure")),
    ]
    for number, (settings, policy) in enumerate(cases):
        client = probe(name=number, **settings).connected()
        assert daemon.client(str(number))["policy_fields"] == encode_policy(policy)
        client.finish()


def test_every_policy_gives_the_recordings_events(processes, probe, recording, events, tmp_path):
    policies = {
        "size": {"fixed_size": 1000},
        "time": {"fixed_time": 0.05},
        "asap": {"gamma_min": 0.5, "gamma_max": 0.5, "size_min": 100},
        "budget": {"budget": 0.05},
    }
    processes.daemon(recording, "--speed", "max", "--wait-for", len(policies))
    clients = {name: probe(save=tmp_path / name, **policies[name]) for name in policies}
    with ThreadPoolExecutor(len(clients)) as pool:  # the daemon waits for the slowest
        drained = list(pool.map(lambda client: client.connected().drain(), clients.values()))

    packages = {}
    for (name, client), answers in zip(clients.items(), drained, strict=True):
        packages[name], end = answers
        assert end == {"status": "ENDED", "error": "the recording has ended"}
        counts = client.counts()
        assert client.ask("resolution") == [346, 260]
        client.finish()
        received = np.fromfile(tmp_path / name, EVENT_DTYPE)
        assert counts == Counts(len(events), 0, len(events) - len(received), 0, len(received))
        assert np.all(np.diff(index_of(received)) > 0)
        assert received.tolist() == events[index_of(received)].tolist()
        assert [each["sequence"] for each in packages[name]] == list(range(len(packages[name])))

    assert [each["size"] for each in packages["size"]] == [1000] * 20 + [500]
    assert [each["size"] for each in packages["time"]] == [5000] * 4 + [500]
    assert packages["size"][0]["building_time"] == 0.00999
    assert {(each["dropped"], each["after_gap"]) for each in packages["size"]} == {(0, 0)}
    assert sum(each["size"] for each in packages["asap"]) == pytest.approx(10_250, rel=0.1)
    assert np.median([each["gamma"] for each in packages["asap"]]) == pytest.approx(0.5, abs=0.1)
    assert packages["budget"]


def test_the_time_that_a_package_is_held_is_fed_back_and_waiting_is_not(processes, probe):
    daemon = processes.daemon("synthetic:rate=1000", "--wait-for", 2)
    client = probe(fixed_size=10, max_delay="inf").connected()
    assert client.ask("receive", 0.5)["status"] == "TIMEOUT"
    with daemon.connect():
        started = time.monotonic()
        package = client.package()
    held = wait_until(lambda: (held := daemon.client("probe")["busy_for"]) > 0.05 and held)
    client.package()
    assert held <= daemon.client("probe")["processing_time"] <= time.monotonic() - started
    assert 0 < package["delivery_time"] < package["latency"]


def test_a_reported_time_replaces_the_measured_one_and_sets_the_size(processes, probe):
    daemon = processes.daemon("synthetic:rate=1e5", "--speed", "max", "--wait-for", 1)
    client = probe(max_wait="inf").connected()
    for seconds, size in ((1e-3, 202), (1e-2, 402)):
        for _ in range(20):
            package = client.package()
            assert client.ask("report", seconds)["status"] == "OK"
        assert package["size"] == size
    assert daemon.client("probe")["processing_time"] in (1e-3, 1e-2, 5.5e-3)


def test_stale_packages_are_skipped_and_counted_unless_that_is_turned_off(processes, probe):
    daemon = processes.daemon("synthetic:rate=1e5,duration=0.5", "--wait-for", 2)
    hasty, patient = (probe(fixed_size=100, max_delay=delay) for delay in (0.01, "inf"))
    assert daemon.wait() == 0

    packages, _ = hasty.connected().drain()
    counts = hasty.counts()
    assert packages[0]["dropped"] > 40_000
    assert counts.delivered == sum(package["size"] for package in packages)
    assert counts.dropped == sum(package["dropped"] for package in packages)
    assert (counts.source, in_flight(counts)) == (50_000, 0)
    patient.connected().drain()
    assert patient.counts() == Counts(source=50_000, delivered=50_000)


def test_the_descriptor_is_readable_only_when_there_is_news(processes, probe):
    daemon = processes.daemon("synthetic:rate=1000", "--wait-for", 2)
    client = probe(fixed_size=5, max_delay="inf").connected()
    assert client.ask("receive", 0)["status"] == "TIMEOUT"
    assert client.ask("poll", 0.05) == 0
    with daemon.connect():
        assert client.ask("poll", PATIENCE) == 1
    assert client.ask("receive", 0)["size"] == 5

    daemon.freeze()
    wait_until(lambda: client.ask("receive", 0)["status"] == "TIMEOUT")
    assert client.ask("poll", 0) == 0
    daemon.kill()
    assert client.ask("poll", PATIENCE) == 1


@pytest.mark.parametrize(
    ("number", "fate"), [(signal.SIGTERM, "was stopped"), (signal.SIGKILL, "died or hung up")]
)
def test_a_lost_daemon_is_told_and_the_counts_add_up(processes, probe, number, fate):
    daemon = processes.daemon("synthetic:rate=1e4")
    client = probe(fixed_size=4_000_000).connected()
    wait_until(lambda: client.counts().source)
    daemon.signal(number)
    lost = {"status": "DAEMON_LOST", "error": f"the daemon at {daemon.socket} {fate}"}
    assert client.drain()[1] == client.ask("receive", 0) == lost
    assert in_flight(client.counts()) == 0
    client.finish()


def test_waiting_sleeps_and_outlasts_a_signal(processes, probe):
    daemon = processes.daemon("synthetic:rate=1000", "--wait-for", 2)
    client = probe(fixed_size=5).connected()
    process = psutil.Process(client.pid)
    bytes_read = process.io_counters().read_chars
    client.tell("receive inf")
    wait_until(lambda: process.io_counters().read_chars > bytes_read, "the command to be read")
    wait_until(lambda: process.status() == psutil.STATUS_SLEEPING, "sleep")
    client.signal(signal.SIGUSR1)
    client.wait_for_log("signal")
    with daemon.connect():
        assert client.read()["size"] == 5


def test_a_warning_goes_to_stderr_or_to_the_callback(processes, probe):
    processes.daemon("synthetic:rate=1e4")
    slow = {"fixed_size": 10, "max_delay": 0.01}
    clients = {"asapd warns": probe(**slow), "heard": probe(on_warning=1, **slow)}
    for client in clients.values():
        client.connected().tell("drain 0.05")
    for start, client in clients.items():
        client.wait_for_log(f"{start}: this client cannot keep up under FixedSize(10)")


def test_wrong_times_are_turned_down_and_the_stream_goes_on(processes, probe):
    processes.daemon("synthetic:rate=1e4")
    client = probe().connected()
    assert client.ask("report", 1)["status"] == "OK"  # there is no package yet
    client.package()
    for call, number in [("receive", -1), ("receive", "nan"), ("report", -1), ("report", "inf")]:
        answer = client.ask(call, number)
        assert answer["status"] == "INVALID"
        assert answer["error"].endswith(f"not {number}")
    assert client.package()["sequence"] == 1


def test_windows_and_host_time_are_those_that_python_gets(processes, probe):
    daemon = processes.daemon("synthetic:rate=1e4")
    client = probe(fixed_time=0.02, aligned=1).connected()
    package = client.package()
    assert (package["start"] % 20_000, package["end"] - package["start"]) == (0, 20_000)
    with daemon.connect() as stream:
        next(stream)
        assert client.ask("host_time", 12345) == pytest.approx(stream.host_time(12345), abs=1e-5)
    client.finish()


def test_latest_gives_empty_windows_in_a_still_scene(processes, probe):
    processes.daemon("synthetic:rate=0")
    client = probe(latest=0.01).connected()
    package = client.package()
    assert (package["size"], package["end"] - package["start"]) == (0, 10_000)
    client.finish()


def test_marks_say_which_events_there_is_time_for(processes, probe):
    processes.daemon("synthetic:rate=2e5")
    client = probe(budget=0.05, mark=1).connected()
    for _ in range(2000):
        package = client.package()
        assert package["marks"] == package["chosen"]
        if package["chosen"] < package["size"]:
            break
        client.ask("report", package["chosen"] * 1e-3)
    assert package["chosen"] < package["size"]
    client.finish()


def test_a_package_has_the_step_of_the_thresholds(processes, usb, probe):
    usb.plug("dvxplorer", rate=20_000)
    processes.daemon("--set", "auto_threshold=true", prefix=usb.prefix)
    client = probe(budget=0.05).connected()
    assert client.package()["threshold_step"] == 0
    deadline = time.monotonic() + PATIENCE
    while not (package := client.package())["threshold_step"]:
        assert time.monotonic() < deadline
        client.ask("report", package["size"] * 1e-2)
        time.sleep(0.02)
    assert package["threshold_step"] <= 8
    client.finish()


def test_milliseconds_by_mistake_get_one_warning(processes, probe):
    processes.daemon("synthetic:rate=0")
    client = probe(fixed_time=33, on_warning=1).connected()
    client.finish()
    assert (
        client.log == "heard: the policy fixed_time was given 33 seconds: for 33 ms, write 0.033\n"
    )
