"""A feeder's EVT3 in real time, through `asapd run raw:` or `mipi` to one light client."""

import contextlib
import os
import socket
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil

from asap_client import Budget
from asapd.base.records import Array
from asapd.base.text import amount, duration, percent
from asapd.formats.prophesee.header import parse_header
from asapd.formats.word_decoder import Encoding, WordDecoder
from tools.results import Result
from tools.simulated_camera import why_unavailable
from tools.simulated_mipi import SimulatedMachine

from .stage import PATIENCE, RECEIVING_CORE, Stage, real_recording, result_of, tell, wait_until

_SECONDS = 5
_CASES = [("pipe", 10e6), ("pipe", 50e6), ("TCP", 50e6), ("pipe", 100e6), ("pipe", 200e6)]
_HEADER = b"% format EVT3;height=720;width=1280\n% end\n"
_PERIOD = 4096  # microseconds: one value of TIME_HIGH
_WRITES, _FRAMES = 8, 2  # in a period
_BOARDS = {"simulated Raspberry Pi": "pi", "simulated Kria": "kria"}
_FRAMED_PIPE = "pipe, a frame at a time"  # the same pieces as those boards give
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


def _connect(stack: contextlib.ExitStack, way: str, folder: Path) -> Callable[[bytes], object]:
    """Tells the daemon's prefix and source, waits for it, and gives what sends it some words."""
    if way in _BOARDS:
        machine = stack.enter_context(SimulatedMachine(folder / "board"))
        sensor = machine.attach(_BOARDS[way], "imx636")
        tell((machine.prefix, ["mipi", "--format", "evt3"]))
        wait_until(lambda: sensor.state.is_streaming, "the daemon to start the sensor")
        return sensor.send
    if way == "TCP":
        with socket.create_server(("127.0.0.1", 0)) as server:
            tell(([], ["raw://{}:{}".format(*server.getsockname())]))
            descriptor = server.accept()[0].detach()
    else:
        os.mkfifo(pipe := folder / "camera.raw")
        tell(([], [f"raw:{pipe}"]))
        descriptor = os.open(pipe, os.O_WRONLY)
    output = stack.enter_context(open(descriptor, "wb"))  # noqa: SIM115

    def send(words: bytes) -> None:
        output.write(words)
        output.flush()

    send(_HEADER)
    return send


def _feed(way: str, folder: Path, rate: float, periods: int) -> None:
    words, writes = _period(rate), _FRAMES if way in (*_BOARDS, _FRAMED_PIPE) else _WRITES
    highs, events = np.flatnonzero(words == _TIME_HIGH), _count(words)
    pieces = np.split(words, highs[:: len(highs) // writes][1:])
    with contextlib.ExitStack() as stack:
        send = _connect(stack, way, folder)
        origin = time.monotonic() + 0.2
        tell((origin, events * periods))
        for period in range(periods):
            words[highs] = _TIME_HIGH | period % 4096
            for number, piece in enumerate(pieces, 1):
                due = origin + (period + number / writes) * _PERIOD / 1e6
                time.sleep(max(due - time.monotonic(), 0))
                send(piece.tobytes())


def _row(way: str, rate: float, seconds: float) -> list[str]:
    with Stage() as stage:
        periods = round(seconds * 1e6 / _PERIOD)
        feeder = stage.call(RECEIVING_CORE, _feed, way, stage.folder, rate, periods)
        prefix, source = result_of(feeder)
        daemon = stage.daemon(*source, "--wait-for", 1, prefix=prefix)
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
        f"{share:.1%}",
    ]


def raw_stream(scale: float) -> Result:
    heading = ["By", "Events/s", "Delivered", "Gaps", "True age p50", "p99", "Age's error", "CPU"]
    cases = _CASES if scale == 1 else [("pipe", 1e6), ("TCP", 1e6)]
    if not why_unavailable():
        cases = [*cases, *((way, cases[0][1]) for way in (_FRAMED_PIPE, *_BOARDS))]
    return Result([[heading, *(_row(*case, max(_SECONDS * scale, 0.3)) for case in cases)]])
