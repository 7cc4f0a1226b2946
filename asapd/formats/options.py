"""What a user can tell the readers, and the flags that say it."""

import argparse
import re
from dataclasses import dataclass

MICROSECONDS_PER = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
MAX_SIDE = 32767  # coordinates are int16


@dataclass(frozen=True)
class ReadOptions:
    select: str | None = None  # a camera, topic or table, in a file that has several
    columns: tuple[str, ...] | None = None  # t, x, y and p in the file's order; others are skipped
    time_unit: str | None = None  # a key of MICROSECONDS_PER
    resolution: tuple[int, int] | None = None  # width, height


def add_read_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a recording")
    group.add_argument(
        "--select", metavar="NAME", help="the camera, topic or table, if the file has several"
    )
    group.add_argument(
        "--columns",
        type=_columns,
        metavar="ORDER",
        help="a table's columns, such as x,y,p,t; write _ for one to skip",
    )
    group.add_argument(
        "--time-unit", choices=list(MICROSECONDS_PER), help="the unit of a table's timestamps"
    )
    group.add_argument(
        "--resolution",
        type=_resolution,
        metavar="WxH",
        help="the sensor's size, if the file gives none or a wrong one",
    )


def read_options(args: argparse.Namespace) -> ReadOptions:
    return ReadOptions(args.select, args.columns, args.time_unit, args.resolution)


def _columns(text: str) -> tuple[str, ...]:
    names = tuple(name.strip() for name in text.lower().split(","))
    if sorted(name for name in names if name != "_") != ["p", "t", "x", "y"]:
        raise argparse.ArgumentTypeError(
            f"{text!r} must name t, x, y and p once each, such as _,x,y,p,t (_ skips a column)"
        )
    return names


def _resolution(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)[x×](\d+)", text.strip().lower())
    if not match or not all(0 < int(side) <= MAX_SIDE for side in match.groups()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a width and a height, such as 346x260")
    return int(match[1]), int(match[2])
