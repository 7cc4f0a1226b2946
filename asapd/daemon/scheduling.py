"""What the daemon asks of the kernel and the interpreter, to wake on time."""

import contextlib
import gc
import logging
import os
import sys
from pathlib import Path

import psutil

from asapd.base.errors import UserError
from asapd.base.memory import keep_freed_memory
from asapd.settings import Settings

log = logging.getLogger(__name__)


def tune_process(settings: Settings) -> None:
    """Call it once the decoder and the worker thread exist, so that they inherit none of this."""
    # By default a sleep may last 50 µs longer, which is a tenth of a tick.
    with contextlib.suppress(OSError):
        Path("/proc/self/timerslack_ns").write_text("1000")
    sys.setswitchinterval(0.0001)  # the longest that the worker thread can keep the loop waiting
    keep_freed_memory(2**23)
    gc.freeze()  # a collection then skips all that start-up made
    if settings.core is not None:
        process = psutil.Process()
        usable = process.cpu_affinity()
        if settings.core not in usable:
            raise UserError(f"cannot run on core {settings.core}: this process has cores {usable}")
        process.cpu_affinity([settings.core])
    if settings.priority is not None:
        _take_priority(settings.priority)


def _take_priority(priority: int) -> None:
    """For this thread alone: those that it starts later, such as a driver's, do not inherit it."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
    except OSError as error:
        log.warning(
            "real-time priority %d is not permitted (%s), so the daemon runs without it: it needs "
            "`ulimit -r %d` (in a unit, LimitRTPRIO) and a control group with real-time runtime",
            priority,
            error.strerror,
            priority,
        )
