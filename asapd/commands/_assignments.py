"""NAME=VALUE, as `asapd set` takes it and `asapd get` prints it."""

import argparse
from typing import Any

from asapd.base.assignment import assignments, parse_assignment


def assignment(text: str) -> tuple[str, Any]:
    try:
        return parse_assignment(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def print_assignments(settings: dict[str, Any]) -> None:
    for line in assignments(settings):
        print(line)
