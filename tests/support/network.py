"""Machines for tests: network namespaces from which no packet can leave."""

import shutil

import pytest

from support.processes import ASAPD, Daemon
from tools.network import ADMIN_PATH, Network


class Host(Network):
    """Has only loopback, unless a Link gives it a cable. It lasts as long as its processes."""

    def __init__(self, processes, name, beside=None):
        for tool, package in (("ip", "iproute2"), ("nsenter", "util-linux")):
            if not shutil.which(tool, path=ADMIN_PATH):
                pytest.skip(f"needs {tool}: install {package}")
        self.socket = str(processes.folder / f"{name}.sock")
        self._processes = processes
        super().__init__(lambda command: processes.start(command).popen, beside)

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


class Link:
    """Two hosts and the cable between them."""

    def __init__(self, processes):
        self.robot = Host(processes, "robot")
        self.desk = Host(processes, "desk", beside=self.robot)
        self.robot.join(self.desk)

    def limit(self, megabits):
        self.robot.limit(megabits)

    def cut(self):
        """Packets vanish both ways, and neither end is told."""
        for host in (self.robot, self.desk):
            host.run("tc qdisc replace dev cable root pfifo limit 0")

    def mend(self):
        for host in (self.robot, self.desk):
            host.run("tc qdisc delete dev cable root")
