"""What the client library itself costs: for each package, to import, and to connect."""

import subprocess
import sys
import time
from itertools import islice
from statistics import median

import asap_client
from asap_client import Asap, FixedSize
from asapd.base.text import duration
from tools.results import Result

from .stage import Stage, wait_until

_WAITING = 5000  # packages
_SIZE = 100

_TIME_THE_IMPORT = """
import time, numpy
began = time.perf_counter()
from asap_client import connect
print(time.perf_counter() - began)
"""


def _overhead(stage: Stage, *, copy: bool) -> float:
    with stage.connect(FixedSize(_SIZE), copy=copy, max_delay=None) as stream:
        wait_until(lambda: stream.counts.source >= _WAITING * _SIZE)
        began = time.perf_counter()
        for package in islice(stream, _WAITING):
            _ = package.events
        return (time.perf_counter() - began) / _WAITING


def _first_package(stage: Stage) -> float:
    time.sleep(0.1)  # the last client's ring is being freed
    began = time.perf_counter()
    with asap_client.connect(Asap(), socket=stage.socket) as stream:
        stream.receive()
        return time.perf_counter() - began


def client(scale: float) -> Result:
    repeats = range(max(round(15 * scale), 1))
    imports = [
        float(subprocess.check_output([sys.executable, "-c", _TIME_THE_IMPORT])) for _ in repeats
    ]
    with Stage() as stage:
        stage.daemon("synthetic:rate=4e6")
        measures = {
            "A waiting package, `copy=False`": [_overhead(stage, copy=False) for _ in repeats],
            "A waiting package, `copy=True`": [_overhead(stage, copy=True) for _ in repeats],
            "`import asap_client`, after numpy": imports,
            "From `connect` to the first package": [_first_package(stage) for _ in repeats],
        }
    rows = [[name, duration(median(each)), duration(max(each))] for name, each in measures.items()]
    return Result([[["", "Median", "Most"], *rows]])
