"""Real daemons and real client processes, each ended by its own handle when the test is over."""

import contextlib
import functools
import io
import json
import logging
import os
import select
import signal
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path
from unittest import mock

import psutil

import asap_client
from asap_client._protocol import ask
from asapd.commands import main
from support.forking import Forked, can_fork
from tools import waiting

PATIENCE = 30  # seconds; a passing test never waits this long

ASAPD = [sys.executable, "-m", "asapd"]

wait_until = functools.partial(waiting.wait_until, patience=PATIENCE)


def run_asapd(*arguments, cwd=None, env=None):
    """Runs a command that ends by itself, in this process. Returns what subprocess.run would."""
    arguments, errors = list(map(str, arguments)), io.StringIO()
    output = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    with contextlib.ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            stack.callback(signal.signal, number, signal.getsignal(number))
        stack.callback(signal.set_wakeup_fd, -1)
        logger = logging.getLogger("asapd")
        stack.callback(setattr, logger, "handlers", logger.handlers)
        stack.callback(os.chdir, os.getcwd())
        os.chdir(cwd or ".")
        stack.enter_context(mock.patch.dict(os.environ, env or {}))
        stack.enter_context(contextlib.redirect_stdout(output))
        stack.enter_context(contextlib.redirect_stderr(errors))
        try:
            status = main(arguments)
        except SystemExit as end:
            status = end.code
    printed = output.buffer.getvalue().decode()
    return subprocess.CompletedProcess(arguments, status, printed, errors.getvalue())


def spawn_asapd(*arguments, **options):
    """As run_asapd, for a command that needs a process of its own."""
    command = [*ASAPD, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=90, **options)


def error_line(result):
    """The single line that a failed command printed."""
    assert result.returncode in (1, 2), result.stderr
    (line,) = result.stderr.splitlines()
    return line


def in_flight(counts):
    settled = counts.filtered + counts.thinned + counts.dropped + counts.delivered
    return counts.source - settled - counts.shared


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Process:
    def __init__(self, command, log_path, **options):
        self._log_path = log_path
        with open(log_path, "wb") as log:
            if can_fork(command, **options):
                self.popen = Forked(command, log, **options)
            else:
                pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
                self.popen = subprocess.Popen(command, stderr=log, bufsize=0, **pipes, **options)
        self.pid = self.popen.pid

    @property
    def log(self):
        return self._log_path.read_text()

    def wait_for_log(self, text):
        wait_until(
            lambda: text in self.log or self.popen.poll() is not None, f"{text!r} in the log"
        )
        assert text in self.log, self.log

    def read_line(self):
        assert select.select([self.popen.stdout], [], [], PATIENCE)[0], self.log
        line = self.popen.stdout.readline()
        assert line, self.log
        return line.decode().rstrip("\n")

    def read(self):
        """The next value that the script gave to say()."""
        return json.loads(self.read_line())

    def tell(self, line=""):
        self.popen.stdin.write(f"{line}\n".encode())

    def signal(self, number):
        self.popen.send_signal(number)

    def freeze(self):
        self.signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WNOWAIT)

    def resume(self):
        self.signal(signal.SIGCONT)

    def wait(self):
        return self.popen.wait(PATIENCE)

    def kill(self):
        self.popen.kill()
        self.popen.wait()
        self.popen.stdin.close()
        self.popen.stdout.close()


class Daemon(Process):
    socket: str

    def connect(self, *policy, **options):
        return asap_client.connect(
            *policy, **{"socket": self.socket, "timeout": PATIENCE, **options}
        )

    def status(self):
        return ask([self.socket], {"type": "status"}, PATIENCE)

    def client(self, name):
        """That client's entry in the status, or None."""
        return next((entry for entry in self.status()["clients"] if entry["name"] == name), None)


_SCRIPT_HEAD = """\
import json, os, sys, time
import numpy as np
import asap_client
from asap_client import *
def say(value): print(json.dumps(value), flush=True)
"""


class Processes:
    def __init__(self):
        self._folder = tempfile.TemporaryDirectory(prefix="asapd-test-")
        self.folder = Path(self._folder.name)
        self.socket = str(self.folder / "asapd.sock")
        self._started = []

    def start(self, command, kind=Process, env=None, **options):
        environment = {**os.environ, "ASAP_SOCKET": self.socket, **(env or {})}
        environment = {name: value for name, value in environment.items() if value is not None}
        log_path = self.folder / f"{len(self._started)}.log"
        process = kind(list(map(str, command)), log_path, env=environment, **options)
        self._started.append(process)
        return process

    def daemon(self, *arguments, prefix=(), **options):
        """Starts `asapd run` on this test's socket, and returns once it serves."""
        daemon = self.start([*prefix, *ASAPD, "run", *arguments], Daemon, **options)
        daemon.socket = self.socket
        daemon.wait_for_log("serving ")
        return daemon

    def script(self, source, *arguments, prefix=(), **options):
        """Runs Python source in which connect() finds this test's daemon."""
        source = _SCRIPT_HEAD + textwrap.dedent(source)
        return self.start([*prefix, sys.executable, "-c", source, *arguments], **options)

    def close(self):
        for process in self._started:
            process.kill()
        self._folder.cleanup()
