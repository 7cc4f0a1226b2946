"""Record a running daemon's events, IMU samples, frames and triggers, unthinned.

It ends at Ctrl-C or SIGTERM, after --duration, or when the daemon's recording ends. It waits
for a camera that is absent and for a daemon that restarts. If anything is missing from the
file, it says what, and exits with status 1. It does so too when the disk is down to --min-free.

example:
  asapd record flight.aedat4 --duration 60
"""

import argparse
import contextlib
from pathlib import Path

import psutil

from asapd.apps.recorder.output import Output
from asapd.apps.recorder.session import record
from asapd.apps.status.address import Address
from asapd.base.logs import never_wait_for_output
from asapd.commands._arguments import add_address_arguments, address_paths, number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.aedat4", type=Path, help="the file to write")
    add_address_arguments(parser)
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="replace the file if it exists, once the new recording is whole",
    )
    parser.add_argument(
        "--duration",
        metavar="SECONDS",
        type=number(0.001, 1e9, "seconds"),
        help="end after this long",
    )
    parser.add_argument(
        "--buffer",
        metavar="MIB",
        type=number(1, 1e7, "MiB"),
        help="the most memory to fill while the disk is slow (default: half of what is free)",
    )
    parser.add_argument(
        "--min-free",
        metavar="MIB",
        type=number(0, 1e12, "MiB"),
        help="end before the disk has less free space (default: 1024, or 5%% of a small disk)",
    )


def run(arguments: argparse.Namespace) -> int:
    address_paths(arguments)  # refuses a bad name before the file is touched
    never_wait_for_output()
    address = Address(camera=arguments.camera, socket=arguments.socket)
    buffer = arguments.buffer * 2**20 if arguments.buffer else psutil.virtual_memory().available / 2
    min_free = None if arguments.min_free is None else round(arguments.min_free * 2**20)
    output = Output(arguments.file, overwrite=arguments.overwrite, min_free=min_free)
    with contextlib.closing(output):
        return 0 if record(address, output, arguments.duration, int(buffer)) else 1
