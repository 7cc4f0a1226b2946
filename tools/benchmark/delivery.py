"""Delivery to an idle receiver: asapd, the floor and the peers, in turns."""

import random
import subprocess
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from asapd.base.text import duration
from tools.results import ROOT, Result

from .pairs import FLOOR, Pair, Transport
from .ros_master import start_master
from .stage import Stage

SIZES = (100, 1000, 50_000)
_ROUNDS = 20
_ROUND_SECONDS = 0.05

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

Delays = dict[str, dict[int, list[float]]]  # by transport, then by size


def _build_c_receiver(folder: Path) -> Path:
    sources = [*(ROOT / "client/src").glob("*.c"), Path(__file__).with_name("c_receiver.c")]
    flags = ["-O2", "-D_GNU_SOURCE", f"-I{ROOT}/client/include"]
    subprocess.run(["cc", *flags, *sources, "-o", folder / "c_receiver"], check=True)
    return folder / "c_receiver"


def delivery(scale: float) -> Result:
    with Stage() as outer:
        start_master(outer)
        transports = [
            FLOOR,
            _BLOCKING,
            Transport("asapd, `copy=True`", "ours", receiving={"copy": True}),
            _SPINNING,
            Transport("asapd, C client", "ours", program=[_build_c_receiver(outer.folder)]),
            *_PEERS,
        ]
        delays: Delays = {each.label: {size: [] for size in SIZES} for each in transports}
        for size in SIZES:
            with Stage() as stage:
                pairs = [Pair(stage, transport, size) for transport in transports]
                for _ in range(max(round(_ROUNDS * scale), 1)):
                    for pair in random.sample(pairs, len(pairs)):
                        delays[pair.transport.label][size] += pair.measure(_ROUND_SECONDS)
    table = [["Median (p99)", *(f"{size:,} events" for size in SIZES)]]
    for label, by_size in delays.items():
        spans = (np.quantile(each, [0.5, 0.99]) for each in by_size.values())
        table.append([label, *(f"{duration(median)} ({duration(p99)})" for median, p99 in spans)])
    return Result([_plot(delays), table + _ratios(delays)])


def _ratios(delays: Delays) -> list[list[str]]:
    def median(transport: Transport, size: int) -> float:
        return float(np.median(delays[transport.label][size]))

    def to_floor(transport: Transport) -> list[str]:
        return [f"{median(transport, size) / median(FLOOR, size):.2f}" for size in SIZES]

    def to_best_peer(size: int) -> str:
        best, label = min((median(peer, size), peer.label) for peer in _PEERS)
        return f"{median(_BLOCKING, size) / best:.2f} ({label})"

    return [
        ["`copy=False` ÷ the floor", *to_floor(_BLOCKING)],
        ["`spin=True` ÷ the floor", *to_floor(_SPINNING)],
        ["`copy=False` ÷ the best peer", *map(to_best_peer, SIZES)],
    ]


def _plot(delays: Delays) -> Figure:
    figure = Figure((10, 3.8), layout="constrained")
    figure.set_label("Median and p99 delivery time of each transport, at three package sizes")
    labels = [label.replace("`", "") for label in delays]
    colours = ["0.2" if "Floor" in each else "C0" if "asapd" in each else "C1" for each in labels]
    panels = figure.subplots(1, len(SIZES), sharey=True)
    for axes, size in zip(panels, SIZES, strict=True):
        median, p99 = np.array([np.quantile(d[size], [0.5, 0.99]) for d in delays.values()]).T * 1e6
        axes.hlines(labels, median, p99, colours, linewidth=1)
        axes.scatter(median, labels, c=colours, zorder=3)
        axes.axvline(median[0], color="0.2", linewidth=0.6, linestyle=":")
        axes.set(xscale="log", title=f"{size:,} events", xlabel="µs: median, and a line to p99")
        axes.grid(axis="x", alpha=0.3)
    panels[0].invert_yaxis()
    return figure
