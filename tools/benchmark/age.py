"""Is the age that a client is told true?

The daemon reads a made-up camera whose timestamps are the host's own clock. It hands a batch over
at the time of the batch's last event.
"""

import time
from itertools import islice, pairwise

import numpy as np

from asap_client import EVENT_DTYPE, Budget
from asapd.base.logs import quieten
from asapd.daemon.process import serve
from asapd.plugins import Chunk, Device
from asapd.settings import Settings
from asapd.sources.catalogue import DEVICES
from tools.results import Result

from .figures import span
from .stage import SENDING_CORE, Stage, pass_on, result_of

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


def _row(name: str, stages: int, packages: int) -> list[str]:
    sources = [None, *(f"stage{number}" for number in range(stages))]
    told, true = [], []
    with Stage() as stage:
        stage.call(SENDING_CORE, _serve, stage.socket)
        for source, output in pairwise(sources):
            result_of(stage.call(None, pass_on, stage.socket, 0.001, source, output))
        stream = stage.connect(Budget(0.02), source=sources[-1], copy=False)
        for package in islice((each for each in stream if len(each.events)), packages):
            true.append(time.monotonic() - package.events["t"][0] / 1e6)
            told.append(package.latency)
    errors = np.quantile(np.abs(np.subtract(true, told)), [0.5, 0.99])
    return [name, *map(span, (np.median(told), np.median(true), *errors))]


def measure(scale: float) -> Result:
    heading = ["The client reads", "`latency`, median", "True age", "Error, median", "p99"]
    cases = {"The camera": 0, "The last of three stages": 3}
    return Result([[heading, *(_row(*case, round(6000 * scale)) for case in cases.items())]])
