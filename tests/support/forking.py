"""Starts Python processes by forking one that has imported numpy and asapd already.

Those imports would be most of the tests' CPU time. A fork is an ordinary child of the test's
process, with its own arguments, environment, folder and standard streams.
"""

import ctypes
import functools
import gc
import importlib
import json
import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
import time

_PRELOADED = ["asap_client._connect", "asapd.commands.run", "asapd.commands.record"]
_READ_AT_START = ("PYTHON", "LD_", "LC_", "LANG", "MALLOC")  # environment variables
_PR_SET_CHILD_SUBREAPER = 36
_LONGEST_REQUEST = 2**17
_one_at_a_time = threading.Lock()


def _read_at_start(env):
    return frozenset(item for item in env.items() if item[0].startswith(_READ_AT_START))


def can_fork(command, env, **options):
    """Whether a fork would behave as a new interpreter does."""
    is_python = command[0] == sys.executable and command[1] in ("-c", "-m")
    is_usual = set(options) <= {"cwd"} and _read_at_start(env) == _read_at_start(os.environ)
    return is_python and is_usual


@functools.cache
def _server(_environment):
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:  # it ends when our end closes
        command = [sys.executable, __file__, str(theirs.fileno())]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return ours, subprocess.Popen(command, pass_fds=[theirs.fileno()], **pipes)


class Forked:
    """The part of Popen that the tests use. Standard input and output are pipes."""

    def __init__(self, command, stderr, env, cwd=None):
        (channel, server), prctl = _server(_read_at_start(env)), ctypes.CDLL(None).prctl
        (their_input, our_input), (our_output, their_output) = os.pipe(), os.pipe()
        request = json.dumps([command[1:], env, os.path.abspath(cwd or ".")]).encode()
        with _one_at_a_time:
            # The server forks twice and the first fork ends, so this process adopts the second.
            prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
            socket.send_fds(channel, [request], [their_input, their_output, stderr.fileno()])
            pid, is_adopted = channel.recv(32), channel.recv(32)
            prctl(_PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0)
        assert is_adopted, server.stderr.read().decode()
        os.close(their_input)
        os.close(their_output)
        self.pid, self.returncode = int(pid), None
        self.stdin, self.stdout = open(our_input, "wb", 0), open(our_output, "rb", 0)  # noqa: SIM115

    def poll(self):
        if self.returncode is None and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.returncode = os.waitstatus_to_exitcode(ended[1])
        return self.returncode

    def wait(self, timeout=None):
        began = time.monotonic()
        while self.poll() is None:
            if timeout is not None and time.monotonic() - began > timeout:
                raise subprocess.TimeoutExpired(f"process {self.pid}", timeout)
            time.sleep(0.005)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    terminate = functools.partialmethod(send_signal, signal.SIGTERM)
    kill = functools.partialmethod(send_signal, signal.SIGKILL)


def _fork_for_each_request(channel):
    """Returns only in a new process, with its request."""
    while True:
        request, descriptors, *_ = socket.recv_fds(channel, _LONGEST_REQUEST, 3)
        if not request:
            os._exit(0)
        if not (first := os.fork()):
            if second := os.fork():
                channel.send(str(second).encode())
                os._exit(0)
            channel.close()
            return json.loads(request), descriptors
        os.waitpid(first, 0)
        channel.send(b"adopted")
        for descriptor in descriptors:
            os.close(descriptor)


def _serve():
    sys.path[0] = ""
    for name in _PRELOADED:
        importlib.import_module(name)
    gc.freeze()  # or each fork's collections would copy its pages
    request, descriptors = _fork_for_each_request(socket.socket(fileno=int(sys.argv[1])))
    (flag, program, *arguments), env, cwd = request
    for standard, descriptor in enumerate(descriptors):
        os.dup2(descriptor, standard)
        os.close(descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = [flag, *arguments]
    if flag == "-m":
        runpy.run_module(program, run_name="__main__", alter_sys=True)
    else:
        main = sys.modules["__main__"] = type(sys)("__main__")
        exec(compile(program, "<string>", "exec"), vars(main))


if __name__ == "__main__":
    _serve()
