"""Whether `delivery_time` and `latency` say what the benchmark's own clock says.

The daemon reads a made-up camera whose timestamps are the host's own clock. It hands a batch over
at the time of the batch's last event.
"""

import time

import numpy as np

from asap_client import EVENT_DTYPE, Budget
from asapd.base.logs import quieten
from asapd.base.text import duration
from asapd.daemon.process import serve
from asapd.plugins import Chunk, Device
from asapd.settings import Settings
from asapd.sources.catalogue import DEVICES
from tools.results import Result

from .stage import SENDING_CORE, Stage

_BATCH = 100
_SPAN = 400  # microseconds
_AGES = np.linspace(_SPAN, 0, _BATCH).astype(np.int64)


class _HostClockCamera(Device):
    name = "host clock"
    resolution = (1, 1)
    _last = 0

    def read(self) -> Chunk | None:
        if time.monotonic_ns() // 1000 - self._last <= _SPAN:
            return None
        chunk = Chunk(np.zeros(_BATCH, EVENT_DTYPE))
        times = chunk.events["t"]
        self._last = time.monotonic_ns() // 1000
        np.subtract(self._last, _AGES, out=times)
        return chunk


def _serve(socket: str) -> None:
    quieten("asapd")
    DEVICES["host"] = lambda *_: _HostClockCamera
    serve(Settings("host"), [socket])


def agreement(scale: float) -> Result:
    rows = []
    with Stage() as stage:
        stage.call(SENDING_CORE, _serve, stage.socket)
        for package in stage.connect(Budget(0.005), copy=False):
            now, times = time.monotonic(), package.events["t"]
            own = (now - times[-1] / 1e6, now - times[0] / 1e6)
            rows.append((package.delivery_time, package.latency, *own))
            if len(rows) >= 6000 * scale:
                break
    measured = np.array(rows).T
    table = [["", "asapd, median", "Own clock, median", "Difference", "p99"]]
    for index, name in enumerate(("`delivery_time`", "`latency`")):
        ours, theirs = measured[index], measured[index + 2]
        figures = (
            np.median(ours),
            np.median(theirs),
            *np.quantile(abs(theirs - ours), [0.5, 0.99]),
        )
        table.append([name, *map(duration, figures)])
    return Result([table])
