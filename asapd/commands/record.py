"""Record a running daemon's events, IMU samples, frames and triggers, unthinned.

It ends at Ctrl-C or SIGTERM, after --duration, or when the daemon's recording ends. It waits
for a camera that is absent and for a daemon that restarts. If anything is missing from the
file, it says what, and exits with status 1. It does so too when the disk is down to --min-free.

With --split it writes numbered parts into a folder, which every command takes as one recording.

examples:
  asapd record flight.aedat4 --duration 60
  asapd record /dev/shm/blackbox --split 5 --keep 500
"""

import argparse
import contextlib
from pathlib import Path

import psutil

from asapd.apps.recorder.folder import Folder
from asapd.apps.recorder.output import Output
from asapd.apps.recorder.session import record
from asapd.apps.status.address import Address
from asapd.base.errors import UserError
from asapd.base.logs import never_wait_for_output
from asapd.commands._arguments import (
    add_address_arguments,
    add_source_argument,
    address_paths,
    number,
)
from asapd.commands._filters import add_filter_argument, chosen_filters, tell_of_frames


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.aedat4|FOLDER", type=Path, help="where to write")
    add_address_arguments(parser)
    add_source_argument(parser)
    add_filter_argument(parser)
    parser.add_argument(
        "--split",
        metavar="SECONDS",
        type=number(0.01, 1e9, "seconds"),
        help="write parts of this length into FOLDER, after any that are there",
    )
    parser.add_argument(
        "--keep",
        metavar="MIB",
        type=number(1, 1e12, "MiB"),
        help="delete the oldest parts to stay within this size, and when the disk fills",
    )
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
    filters = chosen_filters(arguments)
    never_wait_for_output()
    tell_of_frames(filters)
    address = Address(camera=arguments.camera, socket=arguments.socket)
    buffer = arguments.buffer * 2**20 if arguments.buffer else psutil.virtual_memory().available / 2
    with contextlib.closing(_open_output(arguments)) as output:
        is_whole = record(
            address, output, arguments.duration, int(buffer), filters, arguments.source
        )
        return 0 if is_whole else 1


def _open_output(arguments: argparse.Namespace) -> Output | Folder:
    path, sizes = arguments.file, (arguments.keep, arguments.min_free)
    keep, min_free = (None if size is None else round(size * 2**20) for size in sizes)
    if arguments.split is None:
        if keep:
            raise UserError("--keep deletes whole parts: give --split too")
        return Output(path, overwrite=arguments.overwrite, min_free=min_free)
    if arguments.overwrite:
        raise UserError("--split goes on after the parts that are there: leave out --overwrite")
    if path.suffix == ".aedat4" and not path.is_dir():
        raise UserError(f"--split writes to a folder: name one, such as {path.with_suffix('')}")
    return Folder(path, arguments.split, keep, min_free)
