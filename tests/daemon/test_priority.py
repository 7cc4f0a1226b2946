import os
import shutil

import pytest


def start(processes, **options):
    file = processes.folder / "robot.toml"
    file.write_text('source = "synthetic:rate=1000"\ntick = 0.01\npriority = 1')
    return processes.daemon("--config", file, **options)


def test_only_the_serving_thread_is_real_time_or_the_log_says_why_not(processes):
    daemon = start(processes)
    others = [int(task) for task in os.listdir(f"/proc/{daemon.pid}/task")]
    others.remove(daemon.pid)
    is_real_time = os.sched_getscheduler(daemon.pid) == os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
    assert is_real_time != ("priority 1 is not permitted" in daemon.log)
    assert {os.sched_getscheduler(task) for task in others} == {os.SCHED_OTHER}


def test_without_permission_it_says_so_and_serves(processes):
    if not shutil.which("setpriv"):
        pytest.skip("needs setpriv and prlimit, from the package util-linux")
    without_capability = ["setpriv", "--bounding-set=-sys_nice", "--inh-caps=-sys_nice"]
    prefix = ["prlimit", "--rtprio=0", *(without_capability if os.geteuid() == 0 else [])]
    daemon = start(processes, prefix=prefix)
    daemon.wait_for_log("real-time priority 1 is not permitted")
    with daemon.connect() as stream:
        assert len(next(stream).events)
