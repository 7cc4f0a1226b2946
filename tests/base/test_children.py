"""No helper process outlives its parent, whatever state it is in."""

import contextlib

import psutil
import pytest

from support.processes import has_ended, wait_until

PARENT = """
    import signal
    from asapd.base.children import start_child
    work, state, ends_itself = sys.argv[1:]
    child = start_child(exec, work, {}, ends_itself=ends_itself == "True")
    if state != "starting":
        child.stdout.readline()
    if state != "running":
        child.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, child.pid, os.WSTOPPED)
    say(child.pid)
    input()
"""
HOLDS_THE_GIL = "import ctypes; print(flush=True); ctypes.PyDLL(None).sleep(1000)"
CLEANS_UP = """
import os, signal, time
signal.signal(signal.SIGTERM, lambda *_: os.write(2, b"cleaned up") and os._exit(0))
print(flush=True)
while True:
    time.sleep(0.01)
"""


def orphan(processes, *arguments):
    parent = processes.script(PARENT, *arguments)
    child = psutil.Process(parent.read())
    parent.kill()
    try:
        wait_until(lambda: has_ended(child), "the child's end")
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            child.kill()
    return parent


@pytest.mark.parametrize("state", ["starting", "running", "stopped"])
def test_a_child_that_hangs_or_is_stopped_ends_with_its_killed_parent(processes, state):
    orphan(processes, HOLDS_THE_GIL, state, False)


@pytest.mark.parametrize("state", ["running", "stopped"])
def test_a_child_that_ends_itself_gets_to_clean_up(processes, state):
    assert orphan(processes, CLEANS_UP, state, True).log == "cleaned up"
