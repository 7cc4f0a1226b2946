"""A network namespace that has only loopback, and lasts as long as its stage."""

import os
import subprocess

from asapd.base.errors import UserError

from .stage import Stage


class Network:
    def __init__(self, stage: Stage, beside: "Network | None" = None) -> None:
        as_root = os.geteuid() == 0
        unshare = ["unshare", "--net"]
        if not as_root:  # two can be joined only within one user namespace
            unshare = [*beside.prefix, *unshare] if beside else [*unshare, "--map-root-user"]
        holder = stage.run(None, *unshare, "sh", "-c", "echo; exec cat", stdin=subprocess.PIPE)
        if not (holder.stdout and holder.stdout.readline()):
            raise UserError("cannot make a network namespace")
        self.pid = holder.pid
        self.prefix: list[str] = ["nsenter", f"--target={self.pid}", "--net"]
        if not as_root:
            self.prefix += ["--user", "--preserve-credentials"]
        self.run("ip link set lo up")

    def run(self, command: str) -> None:
        path = f"{os.environ['PATH']}:/usr/sbin:/sbin"
        subprocess.run([*self.prefix, *command.split()], check=True, env={"PATH": path})
