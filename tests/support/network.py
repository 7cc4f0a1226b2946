"""Machines for tests: network namespaces from which no packet can leave."""

import os
import shutil
import subprocess

import pytest

from support.processes import ASAPD, Daemon


class Host:
    """Has only loopback, unless a Link gives it a cable. It lasts as long as its processes."""

    address = "127.0.0.1"

    def __init__(self, processes, name, beside=None):
        for tool, package in (("ip", "iproute2"), ("nsenter", "util-linux")):
            if not shutil.which(tool, path=_PATH):
                pytest.skip(f"needs {tool}: install {package}")
        self.socket = str(processes.folder / f"{name}.sock")
        self._processes = processes
        as_root = os.geteuid() == 0
        unshare = ["unshare", "--net"]
        if not as_root:  # two hosts can be joined only within one user namespace
            unshare = [*beside.prefix, *unshare] if beside else [*unshare, "--map-root-user"]
        holder = processes.start([*unshare, "sh", "-c", "echo ready; exec cat"])
        holder.read_line()
        self.pid = holder.pid
        self.prefix = ["nsenter", f"--target={self.pid}", "--net"]
        if not as_root:
            self.prefix += ["--user", "--preserve-credentials"]
        self.run("ip link set lo up")

    def run(self, command):
        result = subprocess.run(
            [*self.prefix, *command.split()],
            capture_output=True,
            text=True,
            env={**os.environ, "PATH": _PATH},
        )
        assert result.returncode == 0, result.stderr
        return result.stdout

    def start(self, command, env=None, **options):
        env = {"ASAP_SOCKET": self.socket, **(env or {})}
        return self._processes.start([*self.prefix, *command], env=env, **options)

    def script(self, source, *arguments, env=None, prefix=()):
        env = {"ASAP_SOCKET": self.socket, **(env or {})}
        return self._processes.script(source, *arguments, prefix=[*self.prefix, *prefix], env=env)

    def asapd(self, *arguments, **options):
        return self.start([*ASAPD, *arguments], **options)

    def daemon(self, *arguments, **options):
        daemon = self.asapd("run", *arguments, kind=Daemon, **options)
        daemon.socket = self.socket
        daemon.wait_for_log("serving ")
        return daemon


_PATH = f"{os.environ['PATH']}:/usr/sbin:/sbin"


class Link:
    """Two hosts and the cable between them."""

    def __init__(self, processes):
        self.robot = robot = Host(processes, "robot")
        self.desk = desk = Host(processes, "desk", beside=robot)
        robot.run(f"ip link add name cable type veth peer name cable netns {desk.pid}")
        robot.address, desk.address = "192.0.2.1", "192.0.2.2"
        for host in (robot, desk):
            host.run(f"ip address add {host.address}/30 dev cable")
            host.run("ip link set cable up")

    def limit(self, megabits):
        """From the robot, with a queue as deep as a bad router's."""
        self.robot.run(
            f"tc qdisc replace dev cable root tbf rate {megabits}mbit burst 4k latency 5s"
        )

    def cut(self):
        """Packets vanish both ways, and neither end is told."""
        for host in (self.robot, self.desk):
            host.run("tc qdisc replace dev cable root pfifo limit 0")

    def mend(self):
        for host in (self.robot, self.desk):
            host.run("tc qdisc delete dev cable root")
