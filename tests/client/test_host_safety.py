"""The library never crashes or hangs the program that uses it."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from asap_client import FixedSize
from support.processes import PATIENCE, wait_until

SILENT = "synthetic:rate=0"


def is_waiting(stream):
    try:
        stream.receive(0)
    except RuntimeError as error:
        return "another thread" in str(error)
    return False


def test_a_view_outlives_its_stream_and_the_daemon(processes):
    daemon = processes.daemon("synthetic:rate=1e6", "--wait-for", 1)
    client = processes.script("""
        import gc
        stream = connect(FixedSize(100), copy=False, max_delay=None)
        times = next(stream).events["t"]
        stream.close()
        del stream
        gc.collect()
        say("closed")
        input()
        say(times.tolist())
    """)
    client.read()
    daemon.kill()
    client.tell()
    assert client.read() == list(range(100))


@pytest.mark.parametrize("options", ["", "spin=True", "reconnect=True"])
def test_ctrl_c_interrupts_a_waiting_client(processes, options):
    daemon = processes.daemon(SILENT)
    client = processes.script(f"""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        stream = connect({options})
        try:
            say("waiting")
            next(stream)
        except KeyboardInterrupt:
            say(stream.receive(0))
    """)
    client.read()
    if "reconnect" in options:
        daemon.kill()
    else:
        daemon.status()
    client.signal(signal.SIGINT)
    assert client.read() is None


def test_a_signal_handler_can_close_the_stream(processes):
    processes.daemon(SILENT)
    client = processes.script("""
        import signal
        stream = connect()
        signal.signal(signal.SIGALRM, lambda *_: stream.close())
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        say(list(stream))
    """)
    assert client.read() == []


@pytest.mark.parametrize("options", [{}, {"spin": True}, {"reconnect": True}], ids=str)
def test_a_second_thread_runs_is_refused_and_can_close(processes, options):
    daemon = processes.daemon(SILENT)
    with ThreadPoolExecutor(1) as pool, daemon.connect(**options) as stream:
        if "reconnect" in options:
            daemon.kill()

        def read():
            while True:
                try:
                    return list(stream)
                except RuntimeError:  # the probe below had the stream just then
                    continue

        reading = pool.submit(read)
        wait_until(lambda: is_waiting(stream))
        stream.close()
        assert reading.result(PATIENCE) == []


def test_an_exception_in_the_loop_body_leaves_the_stream_usable(processes):
    daemon = processes.daemon("synthetic:rate=1e6", "--speed", "max")
    with daemon.connect(FixedSize(10)) as stream:
        with pytest.raises(ZeroDivisionError):
            [1 / package.sequence for package in stream]
        assert next(stream).events["t"][0] == 10


def test_a_forked_child_is_refused_and_does_not_keep_its_parent_alive(processes):
    daemon = processes.daemon("synthetic")
    parent = processes.script("""
        stream = connect(name="parent")
        stream.fileno()
        done, tell = os.pipe()
        if os.fork() == 0:
            try:
                next(stream)
            except RuntimeError as error:
                say([str(error), len(next(connect(name="child")).events), os.getpid()])
            os.write(tell, b"!")
        else:
            os.read(done, 1)
            say(next(stream).sequence)
        input()
    """)
    message, size, child = parent.read()
    try:
        assert "fork" in message
        assert size == 1
        assert parent.read() == 0
        parent.signal(signal.SIGKILL)
        wait_until(lambda: daemon.client("parent") is None)
    finally:
        os.kill(child, signal.SIGKILL)
