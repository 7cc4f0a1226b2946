"""Flags and value types that several subcommands share."""

import argparse
import ast
import logging
import math
import warnings
from collections.abc import Callable

from asap_client import Asap, Budget, FixedSize, FixedTime, Policy
from asap_client._protocol import check_stream_name, describe_policy, socket_paths
from asapd.base.errors import UserError

log = logging.getLogger(__name__)

USUAL_POLICIES: list[Policy] = [Asap(), Budget(0.005), FixedSize(1000), FixedTime(0.01)]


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


def parse_policy(text: str) -> Policy:
    # Most commands take no policy, and start sooner without these.
    from asapd.policies import RULES, make_rule
    from asapd.policies.rule import Pacing
    from asapd.settings import Settings
    from asapd.settings.plugin_loader import load_plugins

    kinds: dict[str, Callable[..., Policy]] = {kind.__name__.lower(): kind for kind in RULES}
    try:
        call = ast.parse(text.strip() if "(" in text else f"{text.strip()}()", mode="eval").body
        if not isinstance(call, ast.Call) or ast.unparse(call.func).lower() not in kinds:
            raise SyntaxError
        values = [ast.literal_eval(value) for value in call.args]
        named = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
        with warnings.catch_warnings(record=True) as doubts:
            policy = kinds[ast.unparse(call.func).lower()](*values, **named)
        for doubt in doubts:
            log.warning("%s", doubt.message)
        load_plugins()
        make_rule(policy, Pacing(Settings.tick))
    except SyntaxError:
        usual = ", ".join(map(describe_policy, USUAL_POLICIES))
        raise argparse.ArgumentTypeError(f"expected one such as {usual}, not {text!r}") from None
    except (ValueError, TypeError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return policy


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
