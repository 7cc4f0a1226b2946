"""Networks from which no packet can leave this machine, for the tools and the tests."""

import os
import socket
import subprocess
from collections.abc import Callable

from asapd.base.errors import UserError

ADMIN_PATH = f"{os.environ['PATH']}:/usr/sbin:/sbin"  # where ip and tc are


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


class Network:
    """A network namespace that has only loopback, unless `join` gives it a cable.

    `start` runs a command with pipes for its input and output. The namespace lasts as long as that
    process, and `prefix` runs another command in it.
    """

    address = "127.0.0.1"

    def __init__(
        self,
        start: Callable[[list[str]], subprocess.Popen[bytes]],
        beside: "Network | None" = None,
    ) -> None:
        as_root = os.geteuid() == 0
        unshare = ["unshare", "--net"]
        if not as_root:  # two can be joined only within one user namespace
            unshare = [*beside.prefix, *unshare] if beside else [*unshare, "--map-root-user"]
        holder = start([*unshare, "sh", "-c", "echo; exec cat"])
        if not (holder.stdout and holder.stdout.readline()):
            raise UserError("cannot make a network namespace")
        self.pid = holder.pid
        self.prefix: list[str] = ["nsenter", f"--target={self.pid}", "--net"]
        if not as_root:
            self.prefix += ["--user", "--preserve-credentials"]
        self.run("ip link set lo up")

    def run(self, command: str) -> str:
        result = subprocess.run(
            [*self.prefix, *command.split()],
            capture_output=True,
            text=True,
            env={**os.environ, "PATH": ADMIN_PATH},
        )
        if result.returncode:
            raise UserError(f"`{command}` failed: {result.stderr.strip()}")
        return result.stdout

    def join(self, other: "Network") -> None:
        """With a device named `cable` in each. `other` must have been made beside this one."""
        self.run(f"ip link add name cable type veth peer name cable netns {other.pid}")
        self.address, other.address = "192.0.2.1", "192.0.2.2"
        for end in (self, other):
            end.run(f"ip address add {end.address}/30 dev cable")
            end.run("ip link set cable up")

    def limit(self, megabits: float) -> None:
        """What this end sends on the cable, with a queue as deep as a bad router's."""
        self.run(f"tc qdisc replace dev cable root tbf rate {megabits}mbit burst 4k latency 5s")
