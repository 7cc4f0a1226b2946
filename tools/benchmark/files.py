"""How fast are files, when read whole and a window at a time?"""

import argparse
import contextlib
import io
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import asapd
from asapd.base.errors import UserError
from asapd.base.logs import quieten
from asapd.commands import info
from tools.results import Result, Table

from . import file_peers
from .figures import few, medians, rate, ratio, rounds, span, timed
from .stage import SENDING_CORE, Stage, real_recording, result_of, tell

_WINDOW = 50_000  # microseconds, and so events


def _info(path: Path) -> int:
    info.add_arguments(parser := argparse.ArgumentParser())
    with contextlib.redirect_stdout(io.StringIO()) as output:
        info.run(parser.parse_args([str(path), "--json"]))
    return int(json.loads(output.getvalue())["events"])


def _read_whole(readers: list[str], long: Path, scale: float) -> None:
    """Tells each reader's events a second."""
    read = {"asapd": _info, "faery": file_peers.count_by_faery, "evt3": file_peers.count_by_evt3}
    if len(counts := {read[name](long) for name in readers}) > 1:  # which also loads them
        raise UserError(f"the readers disagree on the events of {long.name}: {counts}")
    times = medians({name: timed(read[name], long) for name in readers} for _ in rounds(5, scale))
    tell({name: min(counts) / seconds for name, seconds in times.items()})


def _whole_files(stage: Stage, scale: float) -> Table:
    davis, aedat4 = real_recording(), file_peers.repeat_aedat4
    cases: list[tuple[str, Path, Callable[[Path, Path, float], None]]] = [
        ("EVT3", davis.with_name("gen41_evt3_burst.raw"), file_peers.repeat_raw),
        ("AEDAT4, LZ4, packets of 10 ms", davis, partial(aedat4, interval=10_000)),
        ("AEDAT4, LZ4, packets of 1 ms", davis, partial(aedat4, interval=1000)),
        ("EVT2", davis.with_name("gen3_evt2_faery.raw"), file_peers.repeat_raw),
    ]
    table = [["Events/s", "`asapd info`", "faery", "evt3"]]
    for name, original, repeat in few(cases, scale, 2):
        long = stage.folder / f"long{original.suffix}"
        repeat(original, long, 20e6 * scale**2)
        readers = ["asapd", "faery", *["evt3"] * (name == "EVT3")]
        rates = result_of(stage.call(SENDING_CORE, _read_whole, readers, long, scale))
        table.append([name, *map(rate, rates.values()), ""][:4])
    return table


def _windows(path: Path, count: int, scale: float) -> list[str]:
    file_peers.write_noise(path, count)
    name, library = file_peers.WINDOW_READERS[path.suffix]
    starts = np.random.default_rng(1).integers(1, count - 2 * _WINDOW, round(200 * scale)).tolist()
    with asapd.open(path) as recording:
        ways = {"ours": recording.events, "theirs": library(path)}
        for window in ways.values():
            assert len(window(1, 1 + _WINDOW)) == _WINDOW
        ours, theirs = medians(
            {way: timed(window, start, start + _WINDOW) for way, window in ways.items()}
            for start in starts
        ).values()
    path.unlink()
    return [f"`{path.suffix}`, {name}", rate(count), span(ours), span(theirs), ratio(ours / theirs)]


def measure(scale: float) -> Result:
    quieten("asapd")
    windows = [["File and library", "Events", "`asapd.open`", "The library", "Ratio"]]
    with Stage() as stage:
        for ending in file_peers.WINDOW_READERS:
            for count in (5_000_000, 100_000_000) if scale == 1 else (200_000,):
                windows.append(_windows(stage.folder / f"events{ending}", count, scale))
        return Result([_whole_files(stage, scale), windows])
