"""How late do events arrive? asapd, the floor and the peers take turns with an idle receiver."""

import random
import subprocess
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tools.results import ROOT, Result, Table

from .figures import few, ratio, rounds, span
from .pairs import DORA, DORA_PROGRAM, DoraPair, HopPair, Pair, Transport
from .ros_nodes import start_master
from .stage import Stage

_SIZES = (100, 1000, 50_000)
_FLOOR = Transport("Floor: shared memory and an eventfd", "floor")
_BLOCKING = Transport("asapd, `copy=False`", "ours")
_SPINNING = Transport("asapd, `spin=True`", "ours", receiving={"spin": True}, spins=True)
_PEERS = [
    Transport("iceoryx2", "iceoryx"),
    Transport("ZeroMQ", "zeromq"),
    Transport("Zenoh", "zenoh_peers"),
    Transport("Zenoh, shared memory", "zenoh_peers", sending={"shared": True}),
    Transport("dv-processing", "dv_network", spins=True),
    Transport("ROS 1, per-event message", "ros1"),
]


Delays = dict[str, list[float]]  # by transport


def _build_c_receiver(folder: Path) -> Path:
    sources = [*(ROOT / "client/src").glob("*.c"), Path(__file__).with_name("c_receiver.c")]
    flags = ["-O2", "-D_GNU_SOURCE", f"-I{ROOT}/client/include"]
    subprocess.run(["cc", *flags, *sources, "-o", folder / "c_receiver"], check=True)
    return folder / "c_receiver"


def _in_turns(kinds: list[tuple[type[Pair], Transport]], size: int, scale: float) -> Delays:
    delays: Delays = {transport.label: [] for _, transport in kinds}
    with Stage() as stage:
        pairs = [kind(stage, transport, size) for kind, transport in kinds]
        for _ in rounds(20, scale):
            for pair in random.sample(pairs, len(pairs)):
                delays[pair.transport.label] += pair.measure(0.05)
    return delays


def _cell(delays: list[float]) -> str:
    return "{} ({})".format(*map(span, np.quantile(delays, [0.5, 0.99])))


def _transports(by_size: dict[int, Delays]) -> Table:
    columns = []
    for size, delays in by_size.items():
        median = {label: float(np.median(each)) for label, each in delays.items()}
        ours, (best, peer) = (
            median[_BLOCKING.label],
            min((median[p.label], p.label) for p in _PEERS),
        )
        ratios = ratio(ours / median[_FLOOR.label]), f"{ratio(ours / best)} ({peer})"
        columns.append([f"{size:,} events", *map(_cell, delays.values()), *ratios])
    names = ["Median (p99)", *delays, "`copy=False` ÷ the floor", "`copy=False` ÷ the best peer"]
    return list(zip(names, *columns, strict=True))


def _hops(scale: float) -> Table:
    kinds: list[tuple[type[Pair], Transport]] = [
        (Pair, Transport("asapd, from a camera", "ours")),
        (HopPair, Transport("asapd, from a client's `write`", "hop")),
        *[(DoraPair, DORA)] * DORA_PROGRAM.exists(),
    ]
    rows = ([label, _cell(delays)] for label, delays in _in_turns(kinds, 1000, scale).items())
    return [["1,000 events", "Median (p99)"], *rows]


def _plot(by_size: dict[int, Delays]) -> Figure:
    figure = Figure((10, 3.8), layout="constrained")
    figure.set_label("Median and p99 delivery time of each transport, at three package sizes")
    (panels,) = figure.subplots(1, len(by_size), sharey=True, squeeze=False)
    for axes, (size, delays) in zip(panels, by_size.items(), strict=True):
        labels = [label.replace("`", "") for label in delays]
        colours = ["0.2", *("C0" if "asapd" in label else "C1" for label in labels[1:])]
        median, p99 = np.array([np.quantile(each, [0.5, 0.99]) for each in delays.values()]).T * 1e6
        axes.hlines(labels, median, p99, colours, linewidth=1)
        axes.scatter(median, labels, c=colours, zorder=3)
        axes.axvline(median[0], color="0.2", linewidth=0.6, linestyle=":")
        axes.set(xscale="log", title=f"{size:,} events", xlabel="µs: median, and a line to p99")
        axes.grid(axis="x", alpha=0.3)
    panels[0].invert_yaxis()
    return figure


def measure(scale: float) -> Result:
    with Stage() as stage:
        start_master(stage)
        transports = [
            _FLOOR,
            _BLOCKING,
            Transport("asapd, `copy=True`", "ours", receiving={"copy": True}),
            _SPINNING,
            Transport("asapd, C client", "ours", program=[_build_c_receiver(stage.folder)]),
            *_PEERS,
        ]
        kinds = [(Pair, transport) for transport in transports]
        by_size = {size: _in_turns(kinds, size, scale) for size in few(_SIZES, scale)}
    return Result([_plot(by_size), _transports(by_size), _hops(scale)])
