import asyncio
import contextlib
import os
import select
import subprocess
import sys

import numpy as np
import pytest

import asap_client
from asap_client import EVENT_DTYPE, Asap, FixedSize, NoDaemonError
from support.events import all_events
from support.processes import PATIENCE, wait_until

SHORT = ("synthetic:rate=1e6,duration=0.01", "--speed", "max")
SILENT = "synthetic:rate=0"


def test_importing_the_client_loads_nothing_of_the_daemon():
    script = "import sys, asap_client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"asapd", "dv_processing", "psutil", "posix_ipc", "asyncio"} & set(loaded)


@pytest.mark.parametrize("spin", [False, True])
def test_copied_packages_belong_to_the_caller(processes, spin):
    with processes.daemon(*SHORT).connect(FixedSize(300), spin=spin) as stream:
        assert stream.resolution == (346, 260)
        packages = list(stream)
    events = all_events(packages)
    assert events["t"].tolist() == list(range(10_000))
    assert (events.dtype, events.dtype.itemsize) == (EVENT_DTYPE, 16)
    assert packages[0].events.flags.writeable
    assert packages[0].events.flags.owndata
    assert all(p.latency >= p.delivery_time > 0 and p.gamma == 1 for p in packages)
    assert stream.counts == asap_client.Counts(source=10_000, delivered=10_000)


def test_a_lent_view_cannot_be_made_writable(processes):
    with processes.daemon(*SHORT).connect(FixedSize(300), copy=False) as stream:
        events = next(stream).events
        with pytest.raises(ValueError, match="read-only"):
            events["x"] = 0
        with pytest.raises(ValueError, match="WRITEABLE"):
            events.flags.writeable = True


def test_leaving_a_loop_keeps_the_stream_and_closing_ends_it(processes):
    stream = processes.daemon(*SHORT).connect(FixedSize(300))
    for _ in stream:
        break
    assert next(stream).sequence == 1
    stream.close()
    stream.close()
    assert list(stream) == []
    for use in (stream.receive, stream.fileno):
        with pytest.raises(ValueError, match="closed"):
            use()


def test_a_stream_that_is_forgotten_frees_its_ring_and_descriptors(processes):
    daemon = processes.daemon(SILENT)
    before = len(os.listdir("/proc/self/fd"))
    daemon.connect().fileno()
    assert len(os.listdir("/proc/self/fd")) == before
    wait_until(lambda: daemon.status()["clients"] == [])


def test_the_loop_bodys_time_is_fed_back(processes):
    daemon = processes.daemon("synthetic:rate=1e4")
    processes.script("for package in connect(name='sleepy'): time.sleep(0.01)")
    wait_until(lambda: ((daemon.client("sleepy") or {}).get("processing_time") or 0) >= 0.01)


def test_no_daemon_is_its_own_error_that_says_what_to_do(tmp_path):
    with pytest.raises(NoDaemonError, match=r"no daemon at .*none\.sock.*asapd run"):
        asap_client.connect(socket=tmp_path / "none.sock", timeout=0.05)


def test_a_frozen_daemon_is_not_waited_for_for_ever(processes):
    daemon = processes.daemon(SILENT)
    daemon.freeze()
    with pytest.raises(NoDaemonError, match="does not answer"):
        daemon.connect(timeout=0)


def test_a_client_may_start_before_the_daemon(processes):
    client = processes.script(
        "say(0); say(sum(len(p.events) for p in connect(FixedSize(9), timeout=None)))"
    )
    client.read()
    processes.daemon(*SHORT)
    assert client.read() == 10_000


def test_a_socket_path_may_be_longer_than_an_address(processes, tmp_path):
    path = tmp_path / ("deep" * 40) / "asapd.sock"
    daemon = processes.daemon(*SHORT, "--socket", path)
    with daemon.connect(socket=path) as stream:
        assert stream.receive(PATIENCE)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"policy": Asap}, TypeError),
        ({"policy": "asap"}, TypeError),
        ({"max_delay": 0}, ValueError),
        ({"max_delay": "1"}, TypeError),
        ({"timeout": -1}, ValueError),
        ({"name": 5}, TypeError),
        ({"core": 10**4}, ValueError),
        ({"core": -1}, ValueError),
        ({"camera": "../etc"}, ValueError),
        ({"streams": ["sound"]}, ValueError),
        ({"roi": (0, 0, 0, 5)}, ValueError),
    ],
    ids=str,
)
def test_a_bad_argument_is_refused_before_any_waiting(options, error, monkeypatch):
    monkeypatch.delenv("ASAP_SOCKET", raising=False)
    with pytest.raises(error):
        asap_client.connect(**{"camera": "nobody-here", "timeout": 0, **options})


def test_a_bad_time_is_refused_and_the_stream_goes_on(processes):
    with processes.daemon(*SHORT).connect(FixedSize(300)) as stream:
        next(stream)
        for time in (-1e-9, float("nan"), float("inf")):
            with pytest.raises(ValueError, match="reported time"):
                stream.report(time)
        for time in ("1", None):
            with pytest.raises(TypeError):
                stream.report(time)
        for timeout in (-1, float("nan")):
            with pytest.raises(ValueError, match="timeout"):
                stream.receive(timeout)
        stream.report(np.float32(0.5))
        assert stream.receive(timeout=PATIENCE).sequence == 1


def test_core_pins_every_thread_of_the_client(processes):
    daemon, core = processes.daemon(SILENT), max(os.sched_getaffinity(0))
    client = processes.script(f"""
        import threading
        threading.Thread(target=input).start()
        stream = connect(core={core}, name="pinned")
        say([list(os.sched_getaffinity(int(task))) for task in os.listdir("/proc/self/task")])
    """)
    affinities = client.read()
    assert len(affinities) >= 2
    assert all(affinity == [core] for affinity in affinities)
    assert (daemon.client("pinned")["core"], daemon.client("pinned")["pinned"]) == (core, True)


def test_one_registration_of_fileno_lasts_across_a_reconnect(processes):
    daemon = processes.daemon(SILENT)
    with daemon.connect(FixedSize(300), reconnect=True) as stream, select.epoll() as epoll:
        descriptor = stream.fileno()
        epoll.register(descriptor, select.EPOLLIN)
        assert stream.receive(0) is None
        assert epoll.poll(0.05) == []
        daemon.kill()
        processes.daemon(*SHORT)
        packages = []
        with contextlib.suppress(EOFError):
            while epoll.poll(PATIENCE):
                while (package := stream.receive(0)) is not None:
                    packages.append(package)
        assert stream.fileno() == descriptor
    assert len(all_events(packages)) == 10_000
    assert packages[0].after_gap


def test_async_iteration_loses_nothing_to_cancellation(processes):
    daemon = processes.daemon("synthetic:rate=1e5,duration=0.2", "--wait-for", 1)

    async def read(stream):
        packages, cancelled = [], 0
        while len(packages) < 150:
            task = asyncio.ensure_future(anext(stream))
            for _ in range((len(packages) + cancelled) % 5):
                await asyncio.sleep(0)
            task.cancel()
            try:
                packages.append(await task)
            except asyncio.CancelledError:
                cancelled += 1
        return packages + [package async for package in stream], cancelled

    with daemon.connect(FixedSize(100), max_delay=None) as stream:
        packages, cancelled = asyncio.run(read(stream))
    assert cancelled > 0
    assert all_events(packages)["t"].tolist() == list(range(0, 200_000, 10))


def test_other_tasks_run_beside_a_busy_stream_and_can_close_a_silent_one(processes):
    async def count(stream):
        return len([package async for package in stream])

    async def close_soon(stream):
        reader = asyncio.ensure_future(count(stream))
        for _ in range(20):
            await asyncio.sleep(0)
        with pytest.raises(RuntimeError, match="another task"):
            await anext(stream)
        stream.close()
        return await asyncio.wait_for(reader, PATIENCE)

    daemon = processes.daemon(*SHORT)
    busy = daemon.connect(FixedSize(10))
    daemon.wait()
    assert 0 < asyncio.run(close_soon(busy)) <= 21
    assert asyncio.run(close_soon(processes.daemon(SILENT).connect())) == 0
