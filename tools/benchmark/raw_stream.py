"""A feeder's EVT3 in real time, through `asapd run raw:` to one light client."""

import os
import socket
import time
from pathlib import Path

import numpy as np
import psutil

from asap_client import Budget
from asapd.base.records import Array
from asapd.base.text import amount, duration, percent
from asapd.formats.prophesee.header import parse_header
from asapd.formats.word_decoder import Encoding, WordDecoder
from tools.results import Result

from .stage import PATIENCE, RECEIVING_CORE, Stage, real_recording, result_of, tell

_SECONDS = 5
_CASES = [("pipe", 10e6), ("pipe", 50e6), ("TCP", 50e6), ("pipe", 100e6), ("pipe", 200e6)]
_HEADER = b"% format EVT3;height=720;width=1280\n% end\n"
_PERIOD = 4096  # microseconds: one value of TIME_HIGH
_WRITES = 8  # in a period
_TIME_LOW, _TIME_HIGH = 0x6000, 0x8000


def _count(words: Array) -> int:
    return len(WordDecoder(Encoding.EVT3).decode(words.tobytes()).events)


def _period(rate: float) -> Array:
    """A real sensor's rows, pixels and vectors, with the times of that rate."""
    data = real_recording().with_name("gen41_evt3_burst.raw").read_bytes()
    real = np.frombuffer(data[parse_header(data).size :], "<u2")
    pixels = real[real < _TIME_LOW]
    pixels = np.resize(pixels, round(len(pixels) / _count(real) * rate * _PERIOD / 1e6))
    parts = []
    for low, part in enumerate(np.array_split(pixels, _PERIOD)):
        parts += [np.array([_TIME_HIGH] * (low % 16 == 0) + [_TIME_LOW | low], "<u2"), part]
    return np.concatenate(parts)


def _feed(pipe: Path | None, rate: float, periods: int) -> None:
    words = _period(rate)
    highs, events = np.flatnonzero(words == _TIME_HIGH), _count(words)
    pieces = np.split(words, highs[:: len(highs) // _WRITES][1:])
    if pipe:
        tell(f"raw:{pipe}")
        descriptor = os.open(pipe, os.O_WRONLY)
    else:
        with socket.create_server(("127.0.0.1", 0)) as server:
            tell("raw://{}:{}".format(*server.getsockname()))
            descriptor = server.accept()[0].detach()
    with open(descriptor, "wb") as output:
        output.write(_HEADER)
        output.flush()
        origin = time.monotonic() + 0.2
        tell((origin, events * periods))
        for period in range(periods):
            words[highs] = _TIME_HIGH | period % 4096
            for number, piece in enumerate(pieces, 1):
                due = origin + (period + number / _WRITES) * _PERIOD / 1e6
                time.sleep(max(due - time.monotonic(), 0))
                output.write(piece.data)
                output.flush()


def _row(way: str, rate: float, seconds: float) -> list[str]:
    with Stage() as stage:
        os.mkfifo(pipe := stage.folder / "camera.raw")
        periods = round(seconds * 1e6 / _PERIOD)
        feeder = stage.call(RECEIVING_CORE, _feed, pipe if way == "pipe" else None, rate, periods)
        daemon = stage.daemon(result_of(feeder), "--wait-for", 1)
        stream = stage.connect(Budget(0.005), copy=False)
        origin, sent = result_of(feeder)
        ages, errors, sizes, gaps, last = [], [], [], 0, 0
        process = psutil.Process(daemon.pid)
        used, began = sum(process.cpu_times()[:2]), time.monotonic()
        while last < (periods - 1) * _PERIOD and (package := stream.receive(PATIENCE)):
            if len(times := package.events["t"]):
                happened, last = origin + times[0] / 1e6, times[-1]
                ages.append(time.monotonic() - happened)
                errors.append(stream.host_time(int(times[0])) - happened)
                sizes.append(len(times))
            gaps += package.after_gap
        share = (sum(process.cpu_times()[:2]) - used) / (time.monotonic() - began)
        order = np.argsort(ages)
        shares = np.cumsum(np.array(sizes)[order]) / sum(sizes)
        median, p99 = np.array(ages)[order][np.searchsorted(shares, (0.5, 0.99))]
    return [
        way,
        amount(rate),
        percent(min(sum(sizes) / (sent * (last + 1) / (periods * _PERIOD)), 1)),
        str(gaps),
        duration(median),
        duration(p99),
        duration(float(np.max(np.abs(errors)))),
        f"{share:.0%}",
    ]


def raw_stream(scale: float) -> Result:
    heading = ["By", "Events/s", "Delivered", "Gaps", "True age p50", "p99", "Age's error", "CPU"]
    cases = _CASES if scale == 1 else [("pipe", 1e6), ("TCP", 1e6)]
    return Result([[heading, *(_row(*case, max(_SECONDS * scale, 0.3)) for case in cases)]])
