"""Flags and value types that several subcommands share."""

import argparse
import math
from collections.abc import Callable

from asap_client._protocol import check_stream_name, socket_paths
from asapd.base.errors import UserError


def number(least: float, most: float, unit: str = "") -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            span = f"{least:g} to {most:g} {unit}".rstrip()
            raise argparse.ArgumentTypeError(f"expected a number from {span}, not {text!r}")
        return value

    return parse


def whole_number(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number of 0 or more, not {text!r}")
    return int(text)


def add_address_arguments(parser: argparse.ArgumentParser) -> None:
    address = parser.add_mutually_exclusive_group()
    address.add_argument(
        "--camera",
        metavar="NAME",
        default="default",
        help='the name by which clients find the daemon (default: "default")',
    )
    address.add_argument(
        "--socket", metavar="PATH", help="the daemon's socket; ASAP_SOCKET does the same"
    )


def add_source_argument(parser: argparse.ArgumentParser) -> None:
    def name(text: str) -> str:
        try:
            return check_stream_name(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    parser.add_argument(
        "--source",
        metavar="NAME",
        type=name,
        help="take the events that a client publishes under this name, in place of the camera's",
    )


def address_paths(arguments: argparse.Namespace) -> list[str]:
    try:
        return socket_paths(arguments.camera, arguments.socket)
    except ValueError as error:
        raise UserError(str(error)) from error


def add_start_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--start",
        metavar="SECONDS",
        type=number(0, 1e6, "seconds"),
        help="begin this long after a recording's first event",
    )


def add_tick_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tick",
        metavar="SECONDS",
        type=number(1e-5, 1, "seconds"),
        help="how often the source hands over events (default: 0.0005)",
    )
