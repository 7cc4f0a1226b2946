"""The real daemon against systemd's notify and activation protocols."""

import os
import select
import shutil
import signal
import socket
import stat
import sys

import pytest

import asap_client
from support.processes import ASAPD, PATIENCE, Daemon, wait_until


class Manager:
    """systemd's end of the notify socket."""

    def __init__(self, address):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(address.replace("@", "\0"))
        self.socket.settimeout(PATIENCE)
        self.env = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "80000"}
        self.heard = []

    def expect(self, text):
        def has_come():
            self.heard.append(self.socket.recv(4096).decode())
            return text in self.heard[-1]

        wait_until(has_come, text)
        return self.heard[-1]

    def is_silent_for(self, seconds):
        return not select.select([self.socket], [], [], seconds)[0]

    def drain(self):
        while not self.is_silent_for(0):
            self.socket.recv(4096)


@pytest.fixture
def manager(processes):
    manager = Manager(str(processes.folder / "notify"))
    yield manager
    manager.socket.close()


def test_it_reports_readiness_clients_and_its_stop(processes, manager):
    daemon = processes.daemon("synthetic", env=manager.env)
    assert manager.expect("READY=1") == "READY=1\nSTATUS=synthetic: streaming; 0 clients"
    assert len(manager.heard) == 1
    with daemon.connect() as stream:
        manager.expect("STATUS=synthetic: streaming; 1 client")
        daemon.signal(signal.SIGTERM)
        manager.expect("STOPPING=1")
        with pytest.raises(asap_client.DaemonLostError, match="was stopped"):
            list(stream)
    assert daemon.wait() == 0


def test_a_daemon_that_cannot_start_is_never_ready(processes, manager):
    assert processes.start([*ASAPD, "run", "absent.raw"], env=manager.env).wait() == 1
    assert manager.is_silent_for(0)


def test_an_abstract_notify_address_works(processes):
    manager = Manager(f"@{processes.folder}")
    with manager.socket:
        processes.daemon("synthetic", env=manager.env)
        assert manager.expect("READY=1")


@pytest.mark.parametrize("awaited", ["clients", "a source"])
def test_the_watchdog_is_fed_while_the_daemon_waits(processes, manager, awaited):
    absent = f"dv:{processes.folder}/absent\nREADY=0"
    arguments = ["synthetic", "--wait-for", "1"] if awaited == "clients" else [absent]
    processes.daemon(*arguments, env=manager.env)
    status = manager.expect("waiting for clients" if awaited == "clients" else "still trying")
    assert "READY=0" not in [line[:7] for line in status.splitlines()]
    manager.drain()
    for _ in range(3):
        manager.expect("WATCHDOG=1")


def test_the_watchdog_starves_while_the_loop_is_stuck_though_other_threads_run(processes, manager):
    daemon = processes.script(
        """
        from asapd.commands import main
        from asapd.filters import FILTERS
        def block(events):
            if not block.has_blocked:
                block.has_blocked = True
                say("stuck")
                sys.stdin.readline()
            return events["p"] == 1
        block.has_blocked = False
        FILTERS["block"] = lambda value, resolution: block
        main(["run", "synthetic", "--set", "block=1"])
        """,
        env=manager.env,
    )
    manager.expect("WATCHDOG=1")
    with asap_client.connect(socket=processes.socket, timeout=PATIENCE):
        assert daemon.read() == "stuck"
        manager.drain()
        assert manager.is_silent_for(0.4)
        daemon.tell()
        manager.expect("WATCHDOG=1")


def test_another_processs_watchdog_is_not_fed(processes, manager):
    daemon = processes.daemon("synthetic", env={**manager.env, "WATCHDOG_PID": "1"})
    with daemon.connect():
        manager.expect("1 client")
    assert not any("WATCHDOG" in message for message in manager.heard)


def test_a_reload_is_announced_and_a_refused_one_shows_in_the_status(processes, manager):
    file = processes.folder / "robot.toml"
    file.write_text('source = "synthetic"')
    daemon = processes.daemon("--config", file, env=manager.env)
    manager.expect("READY=1")
    file.write_text("tik = 1")
    daemon.signal(signal.SIGHUP)
    assert "\nMONOTONIC_USEC=" in manager.expect("RELOADING=1")
    assert "did you mean tick?" in manager.expect("READY=1")


def test_systemds_own_activator_starts_it_for_a_client_that_came_first(processes):
    if not (activator := shutil.which("systemd-socket-activate")):
        pytest.skip("needs systemd-socket-activate, from the package systemd")
    command = [activator, "--listen", processes.socket, *ASAPD, "run", "synthetic"]
    daemon = processes.start(command, Daemon)
    daemon.socket = processes.socket
    daemon.wait_for_log("Listening on")
    assert "serving" not in daemon.log
    with daemon.connect() as stream:
        assert len(next(stream).events)
    daemon.wait_for_log(f"serving synthetic at {processes.socket}")


def activate(processes, listener):
    hand_over = f"""
import os, sys
os.dup2({listener.fileno()}, 3)
os.environ.update(LISTEN_PID=str(os.getpid()), LISTEN_FDS="1")
os.execv(sys.argv[1], sys.argv[1:])
"""
    command = [sys.executable, "-c", hand_over, *ASAPD, "run", "synthetic"]
    return processes.start(command, pass_fds=[listener.fileno()])


def test_the_passed_socket_outlives_each_daemon_and_a_client_resumes(processes):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(processes.socket)
        listener.listen()
        before = os.stat(processes.socket)
        daemon = activate(processes, listener)
        with asap_client.connect(
            socket=processes.socket, timeout=PATIENCE, reconnect=True
        ) as stream:
            for number in (signal.SIGTERM, signal.SIGKILL):
                daemon.signal(number)
                daemon.wait()
                daemon = activate(processes, listener)
                assert any(package.after_gap for package in stream)
        after = os.stat(processes.socket)
    assert stat.S_ISSOCK(after.st_mode)
    assert (after.st_ino, after.st_mode) == (before.st_ino, before.st_mode)


def test_a_socket_of_the_wrong_kind_is_refused(processes):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as wrong:
        daemon = activate(processes, wrong)
        assert daemon.wait() == 1
    assert daemon.log == "asapd: the socket unit must have one ListenStream=PATH, and Accept=no\n"


def test_sockets_meant_for_another_process_are_ignored(processes):
    daemon = processes.daemon("synthetic", env={"LISTEN_PID": "1", "LISTEN_FDS": "1"})
    assert daemon.status()["source"]["state"] == "streaming"
