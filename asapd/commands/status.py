"""Show the source's rate, and how each client of a running daemon is doing.

size, time and latency are over the client's last 64 packages. latency is the age of a
package's oldest event. kept is the share of recent events that reached the client.
A core marked ~ is where a client that is not pinned last ran. The counts are totals.
"""

import argparse
import contextlib
import json
import time

from asap_client import DaemonLostError, NoDaemonError
from asapd.commands._arguments import add_address_arguments, address_paths
from asapd.monitoring.report import fetch_snapshot, make_report
from asapd.monitoring.screen import Screen
from asapd.monitoring.table import status_lines
from asapd.text import printable

_INTERVAL = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_address_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, with times in seconds")
    parser.add_argument(
        "--watch", action="store_true", help="keep it up to date until Ctrl-C; JSON is one a line"
    )


def run(arguments: argparse.Namespace) -> int:
    paths = address_paths(arguments)
    before = fetch_snapshot(paths)
    if not arguments.watch:
        time.sleep(_INTERVAL)
        report = make_report(before, fetch_snapshot(paths))
        print(json.dumps(report, indent=2) if arguments.json else "\n".join(status_lines(report)))
        return 0

    screen = Screen()
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            time.sleep(_INTERVAL)
            try:
                after = fetch_snapshot(paths)
            except (NoDaemonError, DaemonLostError) as error:
                if not arguments.json:
                    screen.show([printable(str(error))])
                continue
            report, before = make_report(before, after), after
            if arguments.json:
                print(json.dumps(report), flush=True)
            else:
                screen.show(status_lines(report))
    return 0
