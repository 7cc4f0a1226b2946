"""`asapd info` on long files, beside the other libraries that read them."""

import argparse
import contextlib
import io
import json
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import evt3
import faery
import numpy as np

from asapd.base.arrays import join_events
from asapd.base.errors import UserError
from asapd.base.text import amount
from asapd.commands import info
from asapd.formats import open_recording
from asapd.formats.aedat import aedat4_writer
from asapd.formats.prophesee.header import parse_header
from tools.results import Result

from .stage import SENDING_CORE, Stage, real_recording, result_of, tell

_EVENTS = 20e6
_ROUNDS = 5
_TIME_HIGH = 8


def _info(path: Path) -> int:
    info.add_arguments(parser := argparse.ArgumentParser())
    with contextlib.redirect_stdout(io.StringIO()) as output:
        info.run(parser.parse_args([str(path), "--json"]))
    return int(json.loads(output.getvalue())["events"])


def _faery(path: Path) -> int:
    return sum(len(events) for events in faery.events_stream_from_file(path))


def _evt3(path: Path) -> int:
    # Small batches stay in the cache, and are its quickest way.
    return sum(len(events) for events in evt3.decode_file_batches(str(path), 1 << 16))


def _time(read: Callable[[Path], int], short: Path, long: Path) -> None:
    read(short)  # loads its libraries
    began = time.perf_counter()
    tell((read(long), time.perf_counter() - began))


def _repeat_raw(original: Path, path: Path, events: float) -> None:
    recording, data = open_recording(original), original.read_bytes()
    name, (width, height) = recording.format.split()[1], recording.resolution
    word, bits = ("<u2", 12) if name == "EVT3" else ("<u4", 28)
    words = np.frombuffer(data[parse_header(data).size :], word).copy()
    is_high, mask = words >> bits == _TIME_HIGH, (1 << bits) - 1
    span = int(words[is_high][-1] - words[is_high][0]) + 1
    with path.open("wb") as file:
        file.write(f"% evt {name[-1]}.0\n% format {name};height={height};width={width}\n".encode())
        file.write(b"% end\n")
        for _ in range(int(events / _info(original)) + 1):
            file.write(words.data)
            words[is_high] = _TIME_HIGH << bits | (words[is_high] + span) & mask


def _repeat_aedat4(original: Path, path: Path, events: float, interval: int) -> None:
    """With its IMU samples and frames, in packets of `interval` microseconds."""
    recording = open_recording(original)
    chunks = list(recording.read())
    streams = {
        "events": join_events([chunk.events for chunk in chunks]),
        "imu": np.concatenate([chunk.imu for chunk in chunks]),
    }
    frames = [frame for chunk in chunks for frame in chunk.frames]
    first, last = streams["events"]["t"][[0, -1]].tolist()
    span = ((last - first) // interval + 1) * interval
    camera = aedat4_writer.Camera("camera", recording.resolution, ("events", "imu", "frames"))
    with path.open("wb") as file:
        file.write(aedat4_writer.header(camera))
        for shift in range(0, span * (int(events / len(streams["events"])) + 1), span):
            packets = [aedat4_writer.frame_packet(replace(f, t=f.t + shift)) for f in frames]
            for name, records in streams.items():
                edges = range(first + shift, first + shift + span, interval)
                for part in np.split(records, np.searchsorted(records["t"], edges)):
                    packets += aedat4_writer.record_packets(name, part)
                records["t"] += span
            for packet in sorted(packets, key=lambda packet: packet.latest):
                number = camera.streams.index(packet.stream)
                file.write(aedat4_writer.PACKET_HEADER.pack(number, len(packet.body)) + packet.body)


def _rates(
    stage: Stage, readers: list[Callable[[Path], int]], files: tuple[Path, Path], rounds: int
) -> list[float]:
    runs = [
        [result_of(stage.call(SENDING_CORE, _time, read, *files)) for read in readers]
        for _ in range(rounds)
    ]
    if len(counts := {count for run in runs for count, _ in run}) > 1:
        raise UserError(f"the readers disagree on the events of {files[1].name}: {counts}")
    return [median(count / took for count, took in each) for each in zip(*runs, strict=True)]


def decoders(scale: float) -> Result:
    davis = real_recording()
    cases: dict[str, tuple[Path, Callable[[Path, Path, float], None]]] = {
        "EVT2": (davis.with_name("gen3_evt2_faery.raw"), _repeat_raw),
        "EVT3": (davis.with_name("gen41_evt3_burst.raw"), _repeat_raw),
        "AEDAT4, LZ4, packets of 10 ms": (davis, partial(_repeat_aedat4, interval=10_000)),
        "AEDAT4, LZ4, packets of 1 ms": (davis, partial(_repeat_aedat4, interval=1000)),
    }
    rows = [["Events/s", "`asapd info`", "faery", "evt3", "Times faery"]]
    for name, (original, repeat) in cases.items():
        with Stage() as stage:
            long = stage.folder / f"long{original.suffix}"
            repeat(original, long, _EVENTS * scale**2)
            readers: list[Callable[[Path], int]] = [_info, _faery, *[_evt3] * (name == "EVT3")]
            rates = _rates(stage, readers, (original, long), max(round(_ROUNDS * scale), 1))
        rows.append([name, *[*map(amount, rates), ""][:3], f"{rates[0] / rates[1]:.1f}"])
    return Result([rows])
