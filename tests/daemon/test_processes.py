"""Processes that die, restart, or live in a container."""

import os
import shutil
import signal
import subprocess

import psutil
import pytest

from asap_client import DaemonLostError, FixedSize, RefusedError
from support.effort import repeats
from support.processes import PATIENCE, error_line, in_flight, run_asapd, wait_until
from tools.fault_run.holdings import private_kib

SOURCE = "synthetic:rate=2e5"


def unshared(*flags):
    command = ["unshare", *(["-r"] if os.geteuid() else []), *flags]
    if not shutil.which("unshare") or subprocess.run([*command, "true"]).returncode:
        pytest.skip("needs util-linux's unshare, and permission to make namespaces")
    return command


def with_own_shm(size):
    return [
        *unshared("-m"),
        "sh",
        "-c",
        f'mount -t tmpfs -o size={size} none /dev/shm; exec "$@"',
        "-",
    ]


def holdings(daemon):
    process = psutil.Process(daemon.pid)
    with open(f"/proc/{daemon.pid}/maps") as maps:
        return process.num_fds(), maps.read().count("asapd-")


def test_clients_killed_or_stopped_holding_a_package_leave_nothing_behind(processes):
    daemon = processes.daemon(SOURCE)
    with daemon.connect(FixedSize(5000), max_delay=None) as witness:
        latest = next(witness).events["t"][-1]
        level, memory = holdings(daemon), private_kib(daemon.pid)
        killer = processes.script(f"""
            import signal
            stopped = []
            for turn in reversed(range({repeats(200)})):
                if not (child := os.fork()):
                    stream = connect(name="victim", copy=False, timeout=30)
                    held = next(stream)
                    os.kill(os.getpid(), signal.SIGSTOP if turn % 2 else signal.SIGKILL)
                status = os.waitpid(child, os.WUNTRACED)[1]
                if os.WIFSTOPPED(status):
                    stopped.append(child)
                else:
                    assert os.WTERMSIG(status) == signal.SIGKILL
                while len(stopped) > (4 if turn else 0):
                    os.kill(stopped[0], signal.SIGKILL)
                    os.waitpid(stopped.pop(0), 0)
        """)
        while killer.popen.poll() is None:
            times = witness.receive(PATIENCE).events["t"]
            assert times[0] - latest == 5
            latest = times[-1]
        assert killer.wait() == 0, killer.log
        wait_until(lambda: holdings(daemon) == level, "descriptors and mappings to be freed")
        assert private_kib(daemon.pid) - memory < 8192  # what the allocator may keep
    assert daemon.log.count("victim") < 2.5 * repeats(200)  # as each joins and leaves, and health


def test_a_name_can_be_used_again_at_once(processes):
    daemon = processes.daemon(SOURCE)
    first = processes.script('stream = connect(name="a"); next(stream); say(1); input()')
    first.read()
    first.freeze()
    with daemon.connect(name="a") as beside:
        assert beside.receive(PATIENCE)
    first.kill()
    with daemon.connect(name="a") as after:
        assert after.receive(PATIENCE)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_a_new_daemon_needs_no_clean_up_and_clients_see_the_gap(processes, stop):
    daemon = processes.daemon(SOURCE)
    with daemon.connect(FixedSize(997), reconnect=True, max_delay=None) as stream:
        packages = [next(stream)]
        daemon.signal(stop)
        daemon.wait()
        packages += iter(lambda: stream.receive(0.05), None)
        before = stream.counts
        assert in_flight(before) == 0
        assert stream.resolution == (346, 260)
        assert not any(package.after_gap for package in packages)

        processes.daemon(SOURCE)
        first, second = next(stream), next(stream)
        assert (first.after_gap, second.after_gap) == (True, False)
        assert (first.sequence, first.dropped) == (len(packages), before.dropped)
        assert stream.counts.delivered == before.delivered + 2 * 997


@pytest.mark.parametrize("frozen", [False, True])
def test_a_second_daemon_is_refused_and_the_first_goes_on(processes, frozen):
    daemon = processes.daemon(SOURCE)
    if frozen:
        daemon.freeze()
    line = error_line(run_asapd("run", SOURCE, "--socket", daemon.socket))
    assert f"another daemon is serving at {daemon.socket}" in line
    daemon.resume()
    with daemon.connect() as stream:
        assert stream.receive(PATIENCE)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_daemon_cleanly(processes, stop):
    daemon = processes.daemon(SOURCE)
    with daemon.connect(FixedSize(10**6)) as stream:
        wait_until(lambda: stream.counts.source)
        daemon.signal(stop)
        assert daemon.wait() == 0
        assert len(next(stream).events) == stream.counts.source
        with pytest.raises(DaemonLostError, match="was stopped"):
            next(stream)
    assert "Traceback" not in daemon.log
    assert not os.path.exists(daemon.socket)


def test_rings_have_no_name_that_a_log_out_could_remove(processes):
    daemon = processes.daemon(SOURCE, prefix=with_own_shm("64m"))
    with daemon.connect() as stream:
        assert stream.receive(PATIENCE)
        shm = f"/proc/{daemon.pid}/root/dev/shm"
        assert shutil.disk_usage(shm).used > 2**24
        assert os.listdir(shm) == []
        with daemon.connect() as later:
            assert later.receive(PATIENCE)
            assert os.listdir(shm) == []


def test_the_empty_name_of_a_daemon_killed_as_it_made_a_ring_goes_at_the_next_start(processes):
    left, full, other = "asapd-" + "a" * 16, "asapd-" + "b" * 16, "asapd-notes"
    fill = f'(cd /dev/shm; touch {left} {other}; echo kept > {full}); exec "$@"'
    daemon = processes.daemon(SOURCE, prefix=[*with_own_shm("64m"), "sh", "-c", fill, "-"])
    assert sorted(os.listdir(f"/proc/{daemon.pid}/root/dev/shm")) == [full, other]


def test_a_full_dev_shm_refuses_one_client_and_harms_nobody(processes):
    daemon = processes.daemon(SOURCE, prefix=with_own_shm("20m"))
    with daemon.connect() as first:
        with pytest.raises(RefusedError, match="/dev/shm has no room"):
            daemon.connect()
        assert first.receive(PATIENCE)
    wait_until(lambda: daemon.status()["clients"] == [])
    with daemon.connect() as second:
        assert second.receive(PATIENCE)


def test_a_client_in_a_container_needs_only_the_socket(processes):
    daemon = processes.daemon(SOURCE)
    container = [*unshared("--pid", "--ipc", "--mount"), "--fork", "--kill-child", "--mount-proc"]
    hide_shm = ["sh", "-c", 'mount -t tmpfs -o ro none /dev/shm; exec "$@"', "-"]
    script = 'stream = connect(name="boxed"); say([len(next(stream).events), os.getpid()]); input()'
    client = processes.script(script, prefix=container + hide_shm)
    assert client.read() == [1, 1]
    (inside,) = psutil.Process(client.pid).children()
    assert daemon.client("boxed")["pid"] == inside.pid
    client.kill()
    wait_until(lambda: daemon.client("boxed") is None)


def test_a_daemon_in_a_container_measures_nobody_in_a_clients_place(processes):
    container = [*unshared("--pid"), "--fork", "--kill-child", "--mount-proc"]
    daemon = processes.daemon(SOURCE, prefix=container)
    with daemon.connect(name="outside") as stream:
        assert stream.receive(PATIENCE)
        entry = daemon.client("outside")
    assert (entry["pid"], entry["core"], entry["cpu_seconds"]) == (None, None, None)
