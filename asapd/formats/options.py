"""What a user can tell the readers, and the flags that say it."""

import argparse
import re
from dataclasses import dataclass

from asapd.formats.kinds import ALIASES, FORMAT_NAMED

MICROSECONDS_PER = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
MAX_SIDE = 32767  # coordinates are int16


@dataclass(frozen=True)
class ReadOptions:
    select: str | None = None  # a camera, topic or table, in a file that has several
    columns: tuple[str, ...] | None = None  # t, x, y and p in the file's order; others are skipped
    time_unit: str | None = None  # a key of MICROSECONDS_PER
    resolution: tuple[int, int] | None = None  # width, height
    format: str | None = None  # a key of FORMAT_NAMED
    # No flag: the size that a calibration gives, which outranks a guess but not the file's word.
    calibrated_size: tuple[int, int] | None = None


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
    group.add_argument(
        "--format",
        type=format_name,
        metavar="NAME",
        help=f"the format of a file with no header: {', '.join(FORMAT_NAMED)}",
    )


def read_options(args: argparse.Namespace) -> ReadOptions:
    return ReadOptions(args.select, args.columns, args.time_unit, args.resolution, args.format)


def format_name(text: str) -> str:
    name = re.sub(r"[\W_]", "", text.lower())
    if (name := ALIASES.get(name, name)) not in FORMAT_NAMED:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no format; name one such as {', '.join(FORMAT_NAMED)}"
        )
    return name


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
