"""Both ends of a real ring, in one process and on a clock that the test sets."""

import contextlib
import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from asapd.lanes.local_reader import LocalReader
from asapd.lanes.ring import Ring
from support.barriers import ROOT

NOW = 100.0
ALL = 2**62


class ClockedReader(LocalReader):
    def take_all(self, now=NOW):
        self.set_clock(now)
        return list(iter(lambda: self.receive(0), None))


@functools.cache
def _writer_calls():
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("writer_calls.c"), f"{folder}/calls.so"
        flags = ["-O1", "-ffp-contract=off", f"-I{ROOT}/asapd/core", f"-I{ROOT}/client/include"]
        subprocess.run(["cc", "-shared", "-fPIC", *flags, source, "-o", library], check=True)
        return ctypes.CDLL(library)


def _to_c(value):
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(value.ctypes.data)
    return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int64(value)


def _nanoseconds(seconds):
    return round(min(seconds * 1e9, ALL))


class SteppedWriter:
    """A ring's writer, with the steps that a lane takes in C."""

    def __init__(self, writer):
        self._writer = writer

    def __getattr__(self, name):
        if hasattr(self._writer, name):
            return getattr(self._writer, name)
        return functools.partial(self._call, name)

    def _call(self, name, *arguments):
        state = ctypes.c_void_p(id(self._writer) + object.__basicsize__)
        return getattr(_writer_calls(), name)(state, *map(_to_c, arguments))

    def begin(self, now, until=None, host_time=None):
        if until is not None:
            self._call("set_clock", until, _nanoseconds(host_time))
        self._call("begin", _nanoseconds(now))

    def configure(self, max_delay, joins, marks=False, ranked=False):
        self._call("configure", _nanoseconds(max_delay), joins, marks, ranked)

    def append(self, events, keep, choose=ALL):
        self._call("append", events, len(events), keep, choose)

    def append_by_load(self, events, loads, *figures):
        self._call("append_by_load", events, loads, len(events), *map(float, figures))


@contextlib.contextmanager
def ring_ends(capacity=2**16, seed=0):
    ring = Ring(capacity, wakes_daemon=False, seed=seed)
    writer, reader = SteppedWriter(ring.writer), ClockedReader(ring, copy=True)
    writer.begin(NOW, 0, NOW)
    try:
        yield writer, reader
    finally:
        reader.close()
        ring.close()
