"""Nobody reads the daemon's standard error, or its terminal is paused."""

import contextlib
import os
import select
import signal
import socket
import subprocess
import sys
import termios
import tty

import pytest

import asap_client
from asap_client._protocol import ask
from support.processes import PATIENCE, wait_until
from support.witness import SOURCE, witnessed

# A plug-in's filter that chatters in each way that it can, whenever it is set.
DAEMON = f"""
import ctypes, logging, sys, warnings
from asapd.commands import main
from asapd.filters import FILTERS
def chatter(lines, resolution):
    for line in range(lines):
        print("x" * 999, file=sys.stderr)
    print("to standard output")
    warnings.warn_explicit("a warning", UserWarning, "plug-in", 1)
    logging.getLogger("plug_in").warning("to another logger")
    if "c" in sys.argv:
        ctypes.CDLL(None).write(2, b"from C\\n", 7)
    return lambda events: events["p"] < 2
FILTERS["chatter"] = chatter
sys.exit(main(["run", "{SOURCE}"]))
"""


class Unread:
    """A place to write that takes no more until `read_until`."""

    def __init__(self, kind):
        self.kind = kind
        self.environment = {}
        if kind == "terminal":
            self.reader, self.writer = os.openpty()
            tty.setraw(self.writer)
            termios.tcflow(self.writer, termios.TCOOFF)  # Ctrl-S
            return
        self.reader, self.writer = (
            os.pipe() if kind == "pipe" else (end.detach() for end in socket.socketpair())
        )
        if kind == "journal":
            status = os.fstat(self.writer)
            self.environment = {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        os.set_blocking(self.writer, False)
        with contextlib.suppress(BlockingIOError):
            while True:
                os.write(self.writer, b"\n" * 4096)
        os.set_blocking(self.writer, True)

    def read_until(self, text):
        if self.kind == "terminal":
            termios.tcflow(self.writer, termios.TCOON)
        data = b""
        while text.encode() not in data:
            assert select.select([self.reader], [], [], PATIENCE)[0], data[-500:]
            data += os.read(self.reader, 65536)
        return data.decode()


@contextlib.contextmanager
def running(processes, kind, *arguments):
    unread = Unread(kind)
    environment = {**os.environ, "ASAP_SOCKET": processes.socket, **unread.environment}
    command = [sys.executable, *map(str, arguments)]
    daemon = subprocess.Popen(command, stdout=unread.writer, stderr=unread.writer, env=environment)
    try:
        yield daemon, unread
    finally:
        daemon.kill()
        daemon.wait()
        os.close(unread.reader)
        os.close(unread.writer)


@pytest.mark.parametrize("kind", ["pipe", "terminal", "journal", "socket"])
def test_clients_are_served_and_each_line_is_either_written_or_counted(processes, kind):
    # Someone else's socket cannot be made non-blocking for C without harm to them.
    arguments = ["-c", DAEMON, *["c"] * (kind != "socket")]
    with (
        running(processes, kind, *arguments) as (_, unread),
        witnessed(processes.socket) as witness,
    ):
        ask([processes.socket], {"type": "set", "settings": {"chatter": 200}}, PATIENCE)
        witness.check()
        status = ask([processes.socket], {"type": "status"}, PATIENCE)
        left_out = status["daemon"]["log_lines_left_out"]
        assert os.get_blocking(unread.writer) or kind == "journal"  # as the shell left it

        text = unread.read_until("was not being read\n")
        # A terminal may take it in mid-line, and its line break somewhere else.
        text = text.replace("to standard output", "").replace("\n", "")
        assert f"{left_out} lines were left out, as standard error" in text
        assert '"witness" joined' in text
        others = 3  # the warning, the other logger's line and the daemon's own about the setting
        assert text.count("x" * 999) + left_out == 200 + others
        with asap_client.connect(socket=processes.socket, name="later", timeout=PATIENCE):
            unread.read_until('"later" joined')


def test_it_still_stops_when_it_is_told_to(processes):
    with running(processes, "pipe", "-m", "asapd", "run", SOURCE) as (daemon, _):
        with witnessed(processes.socket):
            pass
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(PATIENCE) == 0


def test_a_helper_process_is_not_held_up_either(processes):
    script = """
import pathlib, signal, sys
from asapd.base.children import start_child
work = "import logging; logging.getLogger('asapd').warning('cut short'); print(42, flush=True)"
child = start_child(exec, work, {})
pathlib.Path(sys.argv[1]).write_bytes(child.stdout.readline())
signal.pause()
"""
    result = processes.folder / "result"
    with running(processes, "pipe", "-c", script, result):
        wait_until(lambda: result.exists() and result.read_text() == "42\n")
