"""Helper processes that run this same installation, and never outlive their parent."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

from asapd.base.logs import never_wait_for_output, set_up_logging

# The parent's path comes first, or a checkout in the working folder could shadow the installation.
_BOOT = "import sys; sys.path[:] = sys.argv[1:]; from asapd.base.children import _run; _run()"


def start_child(
    function: Callable[..., object], *arguments: object, **options: Any
) -> "subprocess.Popen[bytes]":
    """Calls `function` in a new process, whose standard output is a pipe to this one."""
    child = subprocess.Popen(
        [sys.executable, "-c", _BOOT, *sys.path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,  # Ctrl-C is the parent's to handle
        **options,
    )
    assert child.stdin
    pickle.dump((function, arguments), child.stdin)
    child.stdin.flush()
    return child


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
        function, arguments = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        function(*arguments)
    except (BrokenPipeError, EOFError):
        os._exit(0)
