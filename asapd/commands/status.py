"""Show the source's rate, and how each client of a running daemon is doing.

size, time and latency are over the client's last 64 packages. latency is the age of a
package's oldest event. kept is the share of recent events that reached the client.
A core marked ~ is where a client that is not pinned last ran. The counts are totals.
Clients in trouble come first, and a narrow terminal shows fewer columns.

The daemon keeps a record of each second of the last ten minutes. --history prints what
changed in them, and with --json the records themselves.
"""

import argparse
import contextlib
import logging
import sys
import time

from asap_client import DaemonLostError, NoDaemonError
from asapd.apps.status.changes import change_lines
from asapd.apps.status.follower import INTERVAL, Follower
from asapd.apps.status.records import fetch_records
from asapd.apps.status.screen import Screen
from asapd.apps.status.table import status_lines, wrapped
from asapd.base.text import printable, to_json
from asapd.commands._arguments import add_address_arguments, address_paths

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_address_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, with times in seconds")
    when = parser.add_mutually_exclusive_group()
    when.add_argument(
        "--watch", action="store_true", help="keep it up to date until Ctrl-C; JSON is one a line"
    )
    when.add_argument(
        "--history", action="store_true", help="show the last ten minutes; JSON is one a line"
    )


def run(arguments: argparse.Namespace) -> int:
    follower, screen = Follower(address_paths(arguments)), Screen(whole=True)
    if arguments.history:
        records = [record for _, record in fetch_records(address_paths(arguments))]
        columns = screen.size.columns if screen.size else sys.maxsize
        for line in map(to_json, records) if arguments.json else change_lines(records, columns):
            print(line)
    elif arguments.watch:
        with contextlib.suppress(KeyboardInterrupt):
            _watch(follower, screen, as_json=arguments.json)
    elif arguments.json:
        print(to_json(follower.report(), indent=2))
    else:
        size = screen.size and (screen.size.columns, sys.maxsize)
        print(*status_lines(follower.report(), size, colour=screen.has_colour), sep="\n")
    return 0


def _watch(follower: Follower, screen: Screen, *, as_json: bool) -> None:
    report, trouble = follower.report(), None
    while True:
        size = screen.size and (screen.size.columns, screen.size.lines - 1)
        if not trouble:
            if as_json:
                print(to_json(report), flush=True)
            else:
                screen.show(status_lines(report, size, colour=screen.has_colour))
        elif not as_json:
            screen.show(wrapped(printable(trouble), size[0] if size else sys.maxsize))
        time.sleep(INTERVAL)
        try:
            report, trouble = follower.report(), None
        except (NoDaemonError, DaemonLostError) as error:
            if as_json and not trouble:
                log.warning("%s", error)
            trouble = str(error)
