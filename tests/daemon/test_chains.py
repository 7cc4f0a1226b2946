"""Streams that clients publish, between real processes."""

import itertools
import os
import signal
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import asapd
from asap_client import (
    EVENT_DTYPE,
    Asap,
    Budget,
    DaemonLostError,
    FixedSize,
    FixedTime,
    NoDaemonError,
    RefusedError,
)
from asap_client._protocol import dial, encode_policy
from support.events import RESOLUTION, all_events, make_events
from support.processes import PATIENCE, wait_until
from support.recordings import assert_same_events, random_events, write_aedat4
from support.simulated_camera import assert_as_sent, receive_events
from support.whole_camera import write_davis

START = 10**15
STAGE = """
    name, options, pause = sys.argv[1], eval(sys.argv[2]), float(sys.argv[3])
    with connect(timeout=30, name=name, **options) as stream, stream.publish(name) as output:
        say("ready")
        for package in stream:
            if pause:
                time.sleep(pause)
            half = len(package.events) // 2
            output.write(package.events[:half])
            output.write(package.events[half:])
"""


def stage(processes, name, options="policy=FixedTime(0.005), max_delay=None", pause=0):
    return processes.script(STAGE, name, f"dict({options})", pause)


@pytest.fixture(scope="module")
def events():
    return make_events(
        START + np.arange(150_000) // 3 * 10
    )  # three of each time, for half a second


@pytest.fixture(scope="module")
def recording(tmp_path_factory, events):
    return write_aedat4(tmp_path_factory.mktemp("chains") / "a.aedat4", events, RESOLUTION)


@pytest.fixture
def daemon(processes):
    return processes.daemon("synthetic:rate=1e5")


def published(daemon):
    return {each["name"]: each for each in daemon.status()["published"]}


@pytest.mark.parametrize("speed", ["1", "max"])
def test_three_stages_pass_events_on_exactly_and_end_with_the_recording(
    processes, recording, events, speed
):
    daemon = processes.daemon(recording, "--speed", speed, "--wait-for", 4)
    stages = [
        stage(processes, "c", "policy=FixedTime(0.003), source='b', max_delay=None"),
        stage(processes, "b", "policy=FixedSize(1000), source='a', max_delay=None"),
        stage(processes, "a", "policy=FixedSize(7), max_delay=None"),
    ]
    with daemon.connect(FixedTime(0.01), source="c", max_delay=None) as stream:
        packages = list(stream)
        assert stream.resolution == RESOLUTION
    assert_same_events(all_events(packages), events)
    assert [len(package.events) for package in packages] == [3000] * 50
    assert not any(package.after_gap or package.dropped for package in packages)
    assert [each.wait() for each in (*stages, daemon)] == [0] * 4


@pytest.mark.parametrize("speed", ["1", "max"])
@pytest.mark.parametrize("policy", ["FixedTime(0.004)", "FixedSize(500)", "Budget(0.5)"])
def test_a_pool_of_stages_is_merged_in_the_order_of_time(
    processes, recording, events, speed, policy
):
    daemon = processes.daemon(recording, "--speed", speed, "--wait-for", 4)
    for pause in (0, 0.002, 0.011):
        stage(processes, "a", f"policy={policy}, pool='p', max_delay=None", pause)
    with daemon.connect(FixedTime(0.01), source="a", max_delay=None) as stream:
        packages = list(stream)
    assert_same_events(all_events(packages), events)
    assert [len(package.events) for package in packages] == [3000] * 50


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_pool_goes_on_in_order_without_a_member(processes, daemon, fate):
    options = "policy=FixedTime(0.005), pool='p'"
    good, bad = stage(processes, "a", options), stage(processes, "a", options, pause=60)
    assert good.read() == bad.read() == "ready"
    with daemon.connect(FixedTime(0.005), source="a", max_delay=None) as stream:
        wait_until(lambda: any(each["busy_for"] > 0.02 for each in daemon.status()["clients"]))
        bad.signal(fate)
        since, packages = time.monotonic(), []
        while not packages or stream.host_time(packages[-1].start) < since + 0.2:
            packages.append(stream.receive(PATIENCE))
    assert (np.diff(all_events(packages)["t"]) >= 0).all()


def test_times_count_from_the_sensor_through_every_stage(processes, recording):
    daemon = processes.daemon(recording, "--speed", 0.5, "--wait-for", 4)
    stage(processes, "a", "policy=FixedTime(0.02), max_delay=None", 0.01)
    stage(processes, "b", "policy=FixedTime(0.02), max_delay=None, source='a'", 0.01)
    with (
        daemon.connect(FixedTime(0.02), max_delay=None) as camera,
        daemon.connect(FixedTime(0.02), source="b", max_delay=None) as stream,
    ):
        camera.receive(PATIENCE)
        for _ in range(10):
            before, package, after = time.monotonic(), stream.receive(PATIENCE), time.monotonic()
            born = camera.host_time(package.events["t"][0])
            assert stream.host_time(package.events["t"][0]) == pytest.approx(born, abs=1e-5)
            assert before - 1e-5 <= born + package.latency <= after + 1e-5
            assert package.latency > 0.06
        first, second = published(daemon).values()
    assert 0.05 < first["age"] < second["age"]
    assert (second["source"], second["user"]) == ("a", os.getuid())


def test_a_window_closes_when_the_stage_asks_for_its_next_package(daemon):
    with (
        daemon.connect(FixedTime(0.01, aligned=True), max_delay=None) as stream,
        stream.publish("a") as output,
        daemon.connect(FixedTime(0.01, aligned=True), source="a") as reader,
    ):
        package = stream.receive(PATIENCE)
        output.write(package.events[:1])
        assert reader.receive(0.1) is None
        stream.receive(PATIENCE)
        window = reader.receive(PATIENCE)
    assert (window.start, window.end, len(window.events)) == (package.start, package.end, 1)


def test_what_cannot_be_events_of_the_stream_is_refused_whole(daemon):
    with (
        daemon.connect(FixedTime(0.01), max_delay=None) as stream,
        stream.publish("a", resolution=(10, 20)) as output,
        daemon.connect(Budget(0.5), source="a", max_delay=None) as reader,
    ):
        earlier, now = (stream.receive(PATIENCE).start for _ in range(2))

        def rows(*values, dtype=EVENT_DTYPE):
            return np.array(list(values), dtype)

        wide = [(name, "i8") for name in "txyp"]
        for wrong, cause in [
            (rows((now, 0, 0, 1), (now, 10, 0, 1)), "event 1 has x=10 and y=0, outside"),
            (rows((now, 0, -1, 1)), "10×20"),
            (rows((now + 1, 0, 0, 1), (now, 0, 0, 1)), "time must not go back"),
            (rows((earlier, 0, 0, 1)), "time must not go back"),
            (rows((now, 65536, 0, 1), dtype=wide), "x=65536"),
        ]:
            with pytest.raises(ValueError, match=cause):
                output.write(wrong)
        with pytest.raises(TypeError, match="fields t, x, y and p"):
            output.write(np.zeros(3))
        output.write(rows())
        output.write(rows((now, 9, 19, -1), (0, 0, 0, 0), dtype=wide)[::2])
        assert reader.receive(PATIENCE).events.tolist() == [(now, 9, 19, 0)]
        assert reader.resolution == (10, 20)
    with pytest.raises(ValueError, match="closed"):
        output.write(rows())


def test_a_stage_can_pass_on_a_source_whose_own_time_goes_back(processes, tmp_path):
    times = np.concatenate([np.arange(0, 100_000, 10), np.arange(0, 100_000, 10)])
    times[5::100] -= 25
    events = make_events(times + 1000)
    np.save(path := tmp_path / "a.npy", events)
    daemon = processes.daemon(path, "--speed", "max", "--wait-for", 3)
    process = stage(processes, "a", "policy=FixedSize(333)")
    with (
        daemon.connect(FixedSize(100)) as camera,
        daemon.connect(FixedSize(100), source="a") as stream,
    ):
        assert_same_events(all_events(list(stream)), all_events(list(camera)))
    assert process.wait() == 0, process.log


def test_a_name_has_one_publisher_and_the_number_of_names_is_limited(processes):
    (settings := processes.folder / "a.toml").write_text("limits.published_streams = 2")
    daemon = processes.daemon("synthetic:rate=1e5", "--config", settings)
    with daemon.connect() as first, daemon.connect() as second:
        output = first.publish("a")
        with pytest.raises(RefusedError, match=f"user {os.getuid()} already publishes 'a'"):
            second.publish("a")
        with daemon.connect(source="a") as reader, pytest.raises(RefusedError, match="cycle"):
            reader.publish("a")
        second.publish("b")
        with pytest.raises(RefusedError, match="limit of 2 published streams"):
            second.publish("c")
        output.close()
        second.publish("a")
        assert [*published(daemon)] == ["b", "a"]


def test_a_pool_has_one_source(daemon):
    with daemon.connect(pool="p") as stream, stream.publish("a"):  # noqa: SIM117
        with pytest.raises(RefusedError, match="source=None, and this client asks for 'a'"):
            daemon.connect(pool="p", source="a")


def test_a_reader_waits_for_a_name_only_as_long_as_it_was_told(daemon):
    with pytest.raises(NoDaemonError, match="nobody publishes 'a'"):
        daemon.connect(source="a", timeout=0)
    assert daemon.status()["clients"] == []


def test_a_killed_publisher_is_as_a_dead_daemon_and_its_restart_is_a_gap(processes, daemon):
    first = stage(processes, "a")
    with (
        daemon.connect(source="a") as ending,
        daemon.connect(FixedTime(0.005), source="a", reconnect=True, max_delay=None) as stream,
        stream.publish("b"),
    ):
        assert not stream.receive(PATIENCE).after_gap
        first.kill()
        with pytest.raises(DaemonLostError, match="the publisher of 'a'"):
            list(ending)
        stage(processes, "a")
        assert any(package.after_gap for package in itertools.islice(stream, 2000))
        assert [*published(daemon)] == ["a", "b"]


def test_a_stage_that_loses_its_budget_to_earlier_ones_is_told_and_not_thinned(processes, daemon):
    stage(processes, "slow", "policy=FixedTime(0.05), max_delay=None", 0.02)
    with (
        daemon.connect(Budget(0.01), source="slow") as stream,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        for count, package in enumerate(stream):
            stream.report(4e-6 * len(package.events))  # twice the budget for each of its windows
            if count == 20:
                before = stream.counts
            if count > 50 and caught:
                break
        assert stream.counts.thinned == before.thinned
    (warning,) = (str(each.message) for each in caught)
    assert warning.startswith("Budget(0.01) cannot be met: events are")
    assert ' ms for "slow")' in warning


@pytest.mark.parametrize("speed", ["1", "max"])
def test_the_cameras_other_streams_come_through(processes, tmp_path, speed):
    path = tmp_path / "a.aedat4"
    write_davis(path, random_events(30_000), np.zeros((26, 34), np.uint8), every=7000)
    daemon = processes.daemon(path, "--speed", speed, "--wait-for", 4)
    stage(processes, "a")
    stage(processes, "b", "policy=FixedSize(100), source='a', max_delay=None")

    def records(**options):
        streams = ("imu", "frames", "triggers")
        with daemon.connect(FixedTime(0.01), streams=streams, max_delay=None, **options) as stream:
            return [
                (*each.imu["t"], *each.triggers["t"], *(frame.t for frame in each.frames))
                for each in stream
            ]

    with ThreadPoolExecutor() as threads:
        direct = threads.submit(records)
        passed_on = sorted(itertools.chain(*records(source="b")))
    assert passed_on
    assert passed_on == sorted(itertools.chain(*direct.result()))


def test_the_calibration_comes_through_only_with_the_cameras_resolution(processes):
    (path := processes.folder / "calib.txt").write_text("200 200 173 130 0 0 0 0 0")
    daemon = processes.daemon("synthetic:rate=1e5", "--calibration", path)
    with daemon.connect() as whole, daemon.connect(filters={"downsample": 2}) as small:
        whole.publish("whole"), small.publish("small")
        with daemon.connect(source="whole") as first, daemon.connect(source="small") as second:
            assert (first.resolution, first.calibration.resolution) == (RESOLUTION, RESOLUTION)
            assert (second.resolution, second.calibration) == ((173, 130), None)


def test_a_chain_waits_for_a_real_driver_and_passes_its_gaps_on(processes, usb):
    daemon = processes.daemon("--tick", 0.005, prefix=usb.prefix)
    stage(processes, "a")
    with daemon.connect(FixedTime(0.01), source="a", max_delay=None) as stream:
        assert stream.resolution == (0, 0)
        camera = usb.plug("davis346")
        packages = receive_events(stream, 5000)
        assert stream.resolution == RESOLUTION
        camera.align(all_events(packages))
        assert_as_sent(camera, packages)
        usb.unplug(camera)
        wait_until(lambda: daemon.status()["source"]["state"] != "streaming")
        usb.plug("davis346")
        package = next(each for each in stream if each.after_gap)
        born = stream.host_time(package.events["t"][0])
        assert 0 < package.latency <= time.monotonic() - born < PATIENCE


def test_a_flood_is_counted_and_spares_the_cameras_clients(daemon):
    with (
        daemon.connect(FixedTime(0.01), max_delay=None) as stream,
        stream.publish("a") as output,
        daemon.connect(Asap(), source="a") as reader,
    ):
        flood = np.zeros(2**20, EVENT_DTYPE)
        flood["t"] = (first := stream.receive(PATIENCE)).start
        daemon.freeze()
        for _ in range(3):
            output.write(flood)
        daemon.resume()
        wait_until(lambda: stream.receive(0.01) and reader.counts.source == 3 * len(flood))
        assert published(daemon)["a"]["dropped"] >= len(flood)
        assert stream.counts.dropped == 0
        assert stream.receive(PATIENCE).start > first.start


@pytest.mark.parametrize("pool", [None, "p"])
def test_junk_from_a_publisher_spoils_only_its_own_stream(daemon, pool):
    control = dial([daemon.socket])
    control.send({"type": "hello", "layout": 1, "policy": encode_policy(Asap()), "pool": pool})
    control.read(PATIENCE)
    control.send({"type": "publish", "name": "a"})
    assert control.read(PATIENCE)["type"] == "published"
    *_, memory, pipe, _ = control.descriptors
    with pytest.raises(PermissionError):
        os.ftruncate(memory, 0)
    random = np.random.default_rng(0)
    cells = random.integers(-(2**63), 2**63, (4096, 2))
    cells[::2, 1] &= 0x7F007F  # inside the sensor, at any time
    cells[::4, 0] >>= 4
    os.pwrite(memory, cells.tobytes(), 0)
    policies = Asap(), Budget(0.005), FixedTime(0.001)
    readers = [daemon.connect(policy, source="a") for policy in policies]
    with daemon.connect(FixedTime(0.01), max_delay=None) as bystander:
        for _ in range(50):
            notice = np.zeros(11, np.uint64)
            notice[:3] = 0, 1000, 1000
            notice[6:] = random.integers(2**64, size=5, dtype=np.uint64) >> random.choice(
                np.array([0, 61], np.uint64)
            )
            data = notice.tobytes() + random.bytes(88)
            os.write(pipe, data[:50])
            bystander.receive(PATIENCE)
            os.write(pipe, data[50:])
        assert bystander.counts.dropped == 0
    for reader in readers:
        packages = [reader.receive(PATIENCE), *iter(lambda: reader.receive(0), None)]  # noqa: B023
        assert all_events(packages)["x"].max() < reader.resolution[0]
        assert reader.counts.dropped
        reader.close()
    assert published(daemon)["a"]["warnings"]
    assert "unexpected" not in daemon.log
    control.close()


def test_a_lossless_daemon_waits_for_a_late_reader_however_much_is_written(processes, recording):
    daemon = processes.daemon(recording, "--speed", "max")
    process = processes.script("""
        with connect(FixedTime(0.1)) as stream, stream.publish("a") as output:
            for package in stream:
                say("writing")
                output.write(np.repeat(package.events, 30))
    """)
    process.read()
    with daemon.connect(FixedSize(50_000), source="a", copy=False) as stream:
        assert sum(len(package.events) for package in stream) == 30 * 150_000
    assert (process.wait(), daemon.wait()) == (0, 0)


def test_a_stage_runs_in_a_replay(recording):
    with asapd.replay(recording, FixedTime(0.1)) as stream, stream.publish("a") as output:
        for package in stream:
            output.write(package.events)
            with pytest.raises(ValueError, match="time must not go back"):
                output.write(package.events)
