"""Helper processes that run this same installation, and never outlive their parent."""

import fcntl
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO

from asapd.base.logs import never_wait_for_output, set_up_logging

# The parent's path comes first, or a checkout in the working folder could shadow the installation.
_BOOT = "import sys; sys.path[:] = sys.argv[2:]; from asapd.base.children import _run; _run()"


def start_child(
    function: Callable[..., object],
    *arguments: object,
    ends_itself: bool = False,
    pass_fds: Sequence[int] = (),
    **options: Any,
) -> "subprocess.Popen[bytes]":
    """Calls `function` in a new process, whose standard output is a pipe to this one.

    When this process ends, the kernel kills the child, even if that hangs or is stopped. A child
    that `ends_itself` is resumed instead, and gets SIGTERM.
    """
    lifeline, our_end = _pipe()
    job_reader, job_writer = _pipe()
    with lifeline, job_writer:
        with job_reader:
            child = subprocess.Popen(
                [sys.executable, "-c", _BOOT, str(job_reader.fileno()), *sys.path],
                stdin=lifeline,
                stdout=subprocess.PIPE,
                pass_fds=(job_reader.fileno(), *pass_fds),
                start_new_session=True,  # Ctrl-C is the parent's to handle
                **options,
            )
        # Nothing is written to this pipe, so the signal comes only when our end closes.
        # PR_SET_PDEATHSIG would come when this thread ends, and devices are opened on threads.
        child.stdin = our_end
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, child.pid)
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGCONT if ends_itself else signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
        pickle.dump((function, arguments), job_writer)
    return child


def _pipe() -> tuple[BinaryIO, BinaryIO]:
    reader, writer = os.pipe()
    return open(reader, "rb"), open(writer, "wb")


def stop_child(child: "subprocess.Popen[bytes]", patience: float = 0.0) -> None:
    if patience:
        child.terminate()
    try:
        child.wait(patience)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()
    for pipe in (child.stdin, child.stdout, child.stderr):
        if pipe:
            pipe.close()


def _end_with_parent() -> None:
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


def _run() -> None:
    set_up_logging()
    never_wait_for_output(is_helper=True)
    try:
        with open(int(sys.argv[1]), "rb") as job:
            function, arguments = pickle.load(job)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        function(*arguments)
    except (BrokenPipeError, EOFError):
        os._exit(0)
