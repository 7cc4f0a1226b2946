"""See what each policy would do for an algorithm, on a simulated clock.

The algorithm takes FIXED_COST + EVENT_COST × n seconds for a package of n events. Under
Budget(mark=True), n counts the chosen events, and each of the others takes UNCHOSEN_COST.
SOURCE is a recording or synthetic[:...], as for `asapd run`.

example:
  asapd simulate flight.aedat4 --loop --fixed-cost 100e-6 --event-cost 5e-6 --plot policies.png
"""

import argparse
import math
from pathlib import Path

import numpy as np

from asap_client import Package, Policy
from asap_client._protocol import describe_policy
from asapd.base.errors import UserError
from asapd.base.libraries import install_advice
from asapd.base.text import amount, duration, percent, printable, table
from asapd.commands._arguments import (
    add_start_argument,
    add_tick_argument,
    number,
    whole_number,
)
from asapd.commands._filters import add_filter_argument, chosen_filters
from asapd.commands._policies import USUAL_POLICIES, parse_policy
from asapd.formats import add_read_arguments, read_options
from asapd.settings import Settings
from asapd.simulation import simulate
from asapd.simulation.trace import Trace

_MOST_WORKERS = 64


def _workers(text: str) -> int:
    if not 1 <= (count := whole_number(text)) <= _MOST_WORKERS:
        raise argparse.ArgumentTypeError(f"expected 1 to {_MOST_WORKERS}, not {text!r}")
    return count


def _max_delay(text: str) -> float | None:
    return None if text.lower() == "none" else number(1e-6, 1e6, "seconds, or none")(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    seconds = number(0, 100, "seconds")
    parser.add_argument("source", metavar="SOURCE", help="a recording, or synthetic[:...]")
    parser.add_argument(
        "--fixed-cost", type=seconds, default=100e-6, help="seconds a package (default: 100e-6)"
    )
    parser.add_argument(
        "--event-cost", type=seconds, default=1e-6, help="seconds an event (default: 1e-6)"
    )
    parser.add_argument(
        "--unchosen-cost",
        type=seconds,
        default=0.0,
        help="seconds an event that is delivered and not chosen (default: 0)",
    )
    parser.add_argument(
        "--policy",
        type=parse_policy,
        action="append",
        help='as in Python, such as "Budget(0.002)"; may be repeated (default: one of each kind)',
    )
    parser.add_argument(
        "--max-delay", metavar="SECONDS|none", type=_max_delay, default=0.1, help="default: 0.1"
    )
    parser.add_argument(
        "--workers",
        metavar="N",
        type=_workers,
        default=1,
        help="copies of the algorithm that share the stream as a pool, one on each core",
    )
    add_filter_argument(parser)
    add_start_argument(parser)
    parser.add_argument(
        "--duration",
        metavar="SECONDS",
        type=number(1e-3, 1e6, "seconds"),
        help="how long to simulate, loops included "
        "(default: to the recording's end, or 10 for a source that has none)",
    )
    parser.add_argument("--loop", action="store_true", help="repeat the recording")
    add_tick_argument(parser)
    parser.add_argument("--plot", metavar="FILE", type=Path, help="draw a .png, .svg or .pdf")
    add_read_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.plot:
        try:
            from asapd.simulation.plot import plot_traces
        except ModuleNotFoundError as error:
            raise UserError(f"--plot {install_advice('matplotlib')}") from error
    source, fixed, each = arguments.source, arguments.fixed_cost, arguments.event_cost
    settings = Settings(
        source,
        arguments.tick or Settings.tick,
        loop=arguments.loop,
        start=arguments.start or 0.0,
        reading=read_options(arguments),
    )
    is_endless = arguments.loop or (
        source.split(":")[0] == "synthetic" and "duration" not in source
    )
    length = arguments.duration or (10 if is_endless else math.inf)
    runs = {
        describe_policy(policy): _try(policy, settings, length, arguments)
        for policy in arguments.policy or USUAL_POLICIES
    }
    traces = {name: trace for name, (trace, _) in runs.items()}
    title = f"{printable(source)}: {duration(fixed)} a package + {duration(each)} an event"
    title += f", on {arguments.workers} workers" * (arguments.workers > 1)
    header = ["policy", "latency p50", "p95", "p99", "kept", "thinned", "dropped", "size", "time"]
    rows = [header, *([name, *_figures(trace)] for name, trace in traces.items())]
    if any(share < 1 for _, share in runs.values()):
        header.append("chosen")
        for row, (trace, share) in zip(rows[1:], runs.values(), strict=True):
            row.append(
                percent(trace.kept * share * arguments.workers if share < 1 else trace.kept)
                if len(trace.packages)
                else "-"
            )
    print(title, "", *table(rows, "<>"), sep="\n")
    if silent := [name for name, trace in traces.items() if len(trace.packages) == 0]:
        print(f"\nToo few events came for any package under {', '.join(silent)}.")
    if arguments.plot:
        if len(silent) == len(traces):
            raise UserError("there is no package to plot")
        plot_traces(traces, title, arguments.plot)
    return 0


def _try(
    policy: Policy, settings: Settings, length: float, arguments: argparse.Namespace
) -> tuple[Trace, float]:
    """Also gives the share chosen, of the delivered events."""
    chosen: list[int] = []

    def count(package: Package) -> None:
        chosen.append(int(np.count_nonzero(package.chosen)))

    def cost(size: int, now: float) -> float:
        of_chosen = arguments.event_cost * chosen[-1]
        of_others = arguments.unchosen_cost * (size - chosen[-1])
        return float(arguments.fixed_cost + of_chosen + of_others)

    trace = simulate(
        settings,
        policy,
        cost,
        duration=length,
        max_delay=arguments.max_delay,
        filters=chosen_filters(arguments),
        on_package=count,
        workers=arguments.workers,
    )
    delivered = int(trace.packages["size"].sum())
    return trace, sum(chosen) / delivered if delivered else 1.0


def _figures(trace: Trace) -> list[str]:
    counts, packages = trace.counts, trace.packages
    if len(packages) == 0:
        return ["-"] * 8
    return [
        *(duration(trace.latency(share)) for share in (0.5, 0.95, 0.99)),
        percent(trace.kept),
        amount(counts.thinned),
        amount(counts.dropped),
        amount(packages["size"].mean()),
        duration(float(np.median(packages["processing_time"]))),
    ]
