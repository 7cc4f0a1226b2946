import asyncio
import gc
import itertools
import os
import re
import select
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import asap_client
import asapd
from asap_client import Asap, Budget, FixedSize, FixedTime, Latest, RefusedError
from asapd.policies.budget import BudgetRule
from asapd.settings import Settings
from asapd.simulation import simulate
from support.doc_blocks import ROOT, code_block
from support.events import RESOLUTION, all_events, make_events
from support.processes import in_flight
from support.recordings import event_store

POLICIES = [Asap(), Budget(0.005), FixedSize(1000), FixedTime(0.01), Latest(0.005)]
POLICIES += [Budget(0.005, mark=True, choose="structure")]
BUSY = "synthetic:rate=2e6,profile=burst,peak=6e6,period=0.05,duration=0.1"
START = 10**15
EVENTS = make_events(range(START, START + 200_000, 10))
EVERYTHING = ("imu", "frames", "triggers")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    import dv_processing as dv

    path = tmp_path_factory.mktemp("replay") / "a.aedat4"
    config = dv.io.MonoCameraWriter.DAVISConfig("cam", RESOLUTION)
    writer = dv.io.MonoCameraWriter(str(path), config)
    for events in np.split(EVENTS, 20):
        t = int(events["t"][0])
        writer.writeEvents(event_store(events))
        writer.writeImu(dv.IMU(t + 1, 25, 0, 0, 1, 0, 180, 0, 0, 0, 0))
        writer.writeFrame(dv.Frame(t + 2, np.zeros(RESOLUTION[::-1], np.uint8)))
        writer.writeTrigger(dv.Trigger(t + 3, dv.TriggerType.EXTERNAL_SIGNAL_RISING_EDGE))
    del writer
    return path


def reporting(stream, each=1e-6):
    packages = []
    with stream:
        for package in stream:
            packages.append(package)
            stream.report(1e-4 + each * len(package.events))
    return packages


def described(package):
    names = [name for name in dir(package) if name[0] != "_" and name not in EVERYTHING]
    return [np.asarray(getattr(package, name)).tobytes() for name in names]


@pytest.fixture
def real_clock(monkeypatch):
    """Stands still, except where a test moves it."""
    clock = [0.0]
    monkeypatch.setattr("asapd.simulation.stream.perf_counter", lambda: clock[0])
    return clock


@pytest.mark.parametrize("policy", POLICIES, ids=repr)
def test_a_run_that_reports_repeats_bit_for_bit_however_long_its_body_takes(policy):
    first = reporting(asapd.replay(BUSY, policy, seed=3))
    again = []
    with asapd.replay(BUSY, policy, seed=3, slowdown=7) as stream:
        for package in stream:
            time.sleep(0.02 * (package.sequence == 2))
            again.append(package)
            stream.report(1e-4 + 1e-6 * len(package.events))
            time.sleep(0.02 * (package.sequence == 4))
    assert len(first) > 4
    assert list(map(described, first)) == list(map(described, again))


def test_another_seed_thins_otherwise():
    one, other = (reporting(asapd.replay(BUSY, Budget(0.005), seed=seed)) for seed in (0, 1))
    assert all_events(one).tobytes() != all_events(other).tobytes()


@pytest.mark.parametrize("policy", POLICIES, ids=repr)
def test_it_gives_what_simulate_does(policy):
    packages = reporting(stream := asapd.replay(BUSY, policy))
    trace = simulate(Settings(BUSY), policy, lambda size, _: 1e-4 + 1e-6 * size)
    assert [package.latency for package in packages] == trace.packages["latency"].tolist()
    assert stream.counts == trace.counts


def test_a_measured_time_is_multiplied_by_the_slowdown(real_clock):
    latencies = []
    with asapd.replay(BUSY, FixedTime(0.01), slowdown=4, max_delay=None) as stream:
        real_clock[0] += 60  # a warm-up before the first package is free
        for package in stream:
            latencies.append(package.latency)
            real_clock[0] += 0.005
    assert np.diff(latencies) == pytest.approx([0.01] * 9, abs=1e-5)


def test_the_policy_learns_the_slowed_time(real_clock):
    with asapd.replay(BUSY, Budget(0.005), slowdown=4) as stream:
        for package in stream:
            real_clock[0] += (1e-4 + 1e-6 * len(package.events)) / 4
    reporting(reported := asapd.replay(BUSY, Budget(0.005)))
    assert stream.counts.thinned > stream.counts.source / 2
    assert stream.counts.delivered == pytest.approx(reported.counts.delivered, rel=0.02)


def test_one_loop_body_gets_the_same_from_a_daemon_and_from_a_replay(processes, recording):
    def body(stream):
        packages = reporting(stream)
        others = [
            [record["t"] for package in packages for record in package.imu],
            [record["t"] for package in packages for record in package.triggers],
            [frame.t for package in packages for frame in package.frames],
        ]
        events = [package.events.tolist() for package in packages if len(package.events)]
        return events, others, stream.counts, stream.resolution

    options = {"streams": EVERYTHING, "roi": (10, 0, 200, 50)}
    daemon = processes.daemon(recording, "--speed", "max", "--set", "polarity=off")
    real = body(daemon.connect(FixedSize(700), **options))
    stream = asapd.replay(
        recording, FixedSize(700), speed="max", filters={"polarity": "off"}, **options
    )
    assert body(stream) == real
    assert [len(times) for times in real[1]] == [20, 20, 20]
    assert real[2].filtered > 0
    assert isinstance(stream, asap_client.Stream)


@pytest.mark.parametrize("policy", POLICIES[1:], ids=repr)
def test_full_speed_loses_nothing_to_a_slow_loop(recording, policy):
    packages = reporting(asapd.replay(recording, policy, speed="max"), each=2e-5)
    assert all_events(packages).tolist() == EVENTS.tolist()


def test_speed_shortens_the_wait_for_a_window(recording):
    package = reporting(asapd.replay(recording, FixedTime(0.04), speed=4), each=0)[1]
    assert package.latency == pytest.approx(0.01, abs=0.0006)


def test_a_part_has_its_events_and_its_other_streams(recording):
    stream = asapd.replay(recording, FixedSize(500), start=0.055, duration=0.03, streams=EVERYTHING)
    packages = reporting(stream)
    assert all_events(packages).tolist() == EVENTS[5500:8500].tolist()
    frames = [frame.t - START for package in packages for frame in package.frames]
    assert frames == [60_002, 70_002, 80_002]


def test_a_timeout_passes_on_the_simulated_clock():
    with asapd.replay("synthetic:rate=1000", FixedSize(100)) as stream:
        assert [stream.receive(0.03) for _ in range(3)] == [None] * 3
        assert stream.counts.source == pytest.approx(90, abs=2)
        assert len(stream.receive(3600).events) == 100
        with pytest.raises(ValueError, match="timeout must be"):
            stream.receive(-1)


def test_a_loop_that_only_polls_reaches_the_end():
    delivered = 0
    with asapd.replay("synthetic:rate=1e4,duration=0.05", FixedSize(100)) as stream:
        with pytest.raises(EOFError):  # noqa: PT012
            for _ in range(1000):
                assert select.select([stream], [], [], 30)[0]
                delivered += stream.receive(0) is not None
        assert list(stream) == []
    assert delivered == 5


def test_it_works_under_asyncio():
    async def count():
        with asapd.replay(BUSY, FixedTime(0.01), speed="max") as stream:
            return len([package async for package in stream])

    assert asyncio.run(count()) == 10


def test_the_policy_can_be_changed_and_a_refusal_keeps_the_old():
    with asapd.replay("synthetic:rate=1e4", FixedSize(100)) as stream:
        next(stream)
        stream.report(0)
        stream.set_policy(FixedSize(30))
        with pytest.raises(RefusedError, match="larger ring"):
            stream.set_policy(FixedSize(4_000_000))
        assert len(next(stream).events) == 30


def test_a_client_that_cannot_keep_up_is_warned_at_its_own_line():
    with pytest.warns(RuntimeWarning, match="cannot keep up") as caught:
        reporting(stream := asapd.replay("synthetic:duration=2", FixedSize(5000)), each=1e-5)
    assert caught.pop(RuntimeWarning).filename == __file__
    assert stream.counts.dropped > 0
    assert in_flight(stream.counts) == 0


def test_it_takes_the_flags_for_reading_and_a_calibration(tmp_path):
    (tmp_path / "camera").write_text("1 2 1 100\n3 4 0 200\n")
    (tmp_path / "lens.yaml").write_text(
        "image_width: 64\nimage_height: 48\ndistortion_model: plumb_bob\n"
        "camera_matrix: {rows: 3, cols: 3, data: [50, 0, 32, 0, 50, 24, 0, 0, 1]}\n"
        "distortion_coefficients: {rows: 1, cols: 5, data: [0, 0, 0, 0, 0]}\n"
    )
    reading = {"columns": "x,y,p,t", "time_unit": "ms", "resolution": (64, 48)}
    stream = asapd.replay(tmp_path / "camera", calibration=tmp_path / "lens.yaml", **reading)
    assert stream.resolution == stream.calibration.resolution == (64, 48)
    assert all_events(reporting(stream)).tolist() == [(100_000, 1, 2, 1), (200_000, 3, 4, 0)]


@pytest.mark.parametrize("by", ["thread", "signal"])
def test_closing_from_elsewhere_ends_a_wait_that_would_never_end(by):
    stream = asapd.replay("synthetic:rate=0", FixedSize(10))
    before = signal.signal(signal.SIGUSR1, lambda *_: stream.close())
    close = stream.close if by == "thread" else lambda: os.kill(os.getpid(), signal.SIGUSR1)
    (timer := threading.Timer(0.05, close)).start()
    try:
        assert list(stream) == []
    finally:
        timer.join()
        signal.signal(signal.SIGUSR1, before)
    with pytest.raises(ValueError, match="closed"):
        stream.receive()


def test_it_leaves_nothing_open_for_the_garbage_collector(recording):
    def held():
        return len(os.listdir("/proc/self/fd")), Path("/proc/self/maps").read_text().count("asapd-")

    def use():
        reporting(asapd.replay(recording, FixedTime(0.1), streams=EVERYTHING))
        with asapd.replay(recording, loop=True, copy=False) as stream:
            assert len(list(itertools.islice(stream, 3))) == 3
        with pytest.raises(ValueError, match="does not fit"):
            asapd.replay(recording, roi=(0, 0, 999, 9))

    use()
    gc.collect()
    gc.disable()
    try:
        before = held()
        use()
        assert held() == before
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("arguments", "kind", "cause"),
    [
        ({"source": "/no/such.aedat4"}, FileNotFoundError, "no such file"),
        ({"source": sys.executable}, ValueError, "not an event recording"),
        ({"source": "camera"}, ValueError, "is live"),
        ({"policy": Budget}, TypeError, "policy"),
        ({"speed": 0}, ValueError, "speed must be"),
        ({"slowdown": -1}, ValueError, "slowdown must be"),
        ({"seed": 1.5}, ValueError, "seed must be"),
        ({"start": 5}, ValueError, "ends before the start"),
        ({"duration": 0}, ValueError, "duration must be"),
        ({"filters": {"backgrond": 0.002}}, ValueError, "did you mean background"),
        ({"streams": ["gps"]}, ValueError, "no stream 'gps'"),
        ({"sped": 2}, TypeError, "'sped'"),
    ],
)
def test_a_mistake_is_named_at_once(recording, arguments, kind, cause):
    with pytest.raises(kind, match=cause):
        asapd.replay(**{"source": recording, **arguments})


def test_a_policy_that_fails_ends_the_stream_as_under_a_daemon(monkeypatch):
    with asapd.replay(BUSY, Budget(0.005)) as stream:
        monkeypatch.setattr(BudgetRule, "learn", lambda *_: 1 / 0)
        with pytest.raises(RefusedError, match="ZeroDivisionError"):
            list(stream)


def test_an_interruption_is_not_taken_for_the_end(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with asapd.replay(BUSY, FixedTime(0.01)) as stream:
        monkeypatch.setattr("asapd.sources.synthetic.scatter", interrupt)
        with pytest.raises(KeyboardInterrupt):
            list(stream)
        with pytest.raises(RuntimeError, match="interrupted"):
            list(stream)


def test_host_time_agrees_with_latency(recording):
    with asapd.replay(recording, FixedTime(0.01), speed=2) as stream:
        moments = []
        for package in stream:
            moments.append(stream.host_time(package.events["t"][0]) + package.latency)
            stream.report(0.007)
    assert np.diff(moments) == pytest.approx([0.007] * 19, abs=1e-6)


def test_the_programs_of_the_docs_run(recording, tmp_path, monkeypatch, capsys):
    (tmp_path / "flight.aedat4").symlink_to(recording)
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    exec(next(block for block in blocks if "replay(" in block), {})
    assert " events, " in capsys.readouterr().out
    for heading, first in [("On a slower board", 0), ("Repeatably", 10_000)]:
        used = []
        exec(code_block("docs/how-to/replay.md", heading, "python"), {"use": used.append})
        assert used[0][0] == EVENTS[first]


def test_importing_asapd_loads_none_of_it():
    code = "import asapd, sys; assert 'numpy' not in sys.modules; from asapd import replay"
    subprocess.run([sys.executable, "-c", code], check=True)
