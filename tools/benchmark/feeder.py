"""A program that sends EVT3 in real time: to a pipe, over TCP, or as a simulated MIPI sensor."""

import contextlib
import itertools
import os
import socket
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from asapd.base.records import Array
from asapd.formats.prophesee.header import parse_header
from asapd.formats.word_decoder import Encoding, WordDecoder
from tools.simulated_mipi import SimulatedMachine

from .stage import real_recording, tell, wait_until

_HEADER = b"% format EVT3;height=720;width=1280\n% end\n"
PERIOD = 4096  # microseconds: one value of TIME_HIGH
_WRITES, _FRAMES = 8, 2  # in a period
BOARDS = {"simulated Raspberry Pi": "pi", "simulated Kria": "kria"}
FRAMED_PIPE = "pipe, a frame at a time"  # the same pieces as those boards give
_TIME_LOW, _TIME_HIGH = 0x6000, 0x8000


def _count(words: Array) -> int:
    return len(WordDecoder(Encoding.EVT3).decode(words.tobytes()).events)


def _period(rate: float) -> Array:
    """A real sensor's rows, pixels and vectors, with the times of that rate."""
    data = real_recording().with_name("gen41_evt3_burst.raw").read_bytes()
    real = np.frombuffer(data[parse_header(data).size :], "<u2")
    pixels = real[real < _TIME_LOW]
    pixels = np.resize(pixels, round(len(pixels) / _count(real) * rate * PERIOD / 1e6))
    parts = []
    for low, part in enumerate(np.array_split(pixels, PERIOD)):
        parts += [np.array([_TIME_HIGH] * (low % 16 == 0) + [_TIME_LOW | low], "<u2"), part]
    return np.concatenate(parts)


def _connect(stack: contextlib.ExitStack, way: str, folder: Path) -> Callable[[bytes], object]:
    """Tells the daemon's prefix and source, waits for it, and gives what sends it some words."""
    if way in BOARDS:
        machine = stack.enter_context(SimulatedMachine(folder / "board"))
        sensor = machine.attach(BOARDS[way], "imx636")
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


def feed(way: str, folder: Path, rate: float) -> None:
    """Also tells the host time of timestamp 0, and the events in a period."""
    words, writes = _period(rate), _FRAMES if way in (*BOARDS, FRAMED_PIPE) else _WRITES
    highs, events = np.flatnonzero(words == _TIME_HIGH), _count(words)
    pieces = np.split(words, highs[:: len(highs) // writes][1:])
    with contextlib.suppress(ConnectionError), contextlib.ExitStack() as stack:
        send = _connect(stack, way, folder)
        origin = time.monotonic() + 0.2
        tell((origin, events))
        for period in itertools.count():
            words[highs] = _TIME_HIGH | period % 4096
            for number, piece in enumerate(pieces, 1):
                due = origin + (period + number / writes) * PERIOD / 1e6
                time.sleep(max(due - time.monotonic(), 0))
                send(piece.tobytes())
