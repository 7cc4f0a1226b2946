"""--filter, for the commands that are a client with filters of its own."""

import argparse
import logging

from asapd.base.errors import UserError
from asapd.commands._assignments import assignment
from asapd.filters.chain import UNKNOWN_RESOLUTION, FilterChain
from asapd.filters.own import Values, own_filters, streams_that_fit

log = logging.getLogger(__name__)


def add_filter_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--filter",
        metavar="NAME=VALUE",
        type=assignment,
        action="append",
        default=[],
        help="a filter for this client alone, such as background=0.002 or downsample=2; "
        "may be repeated",
    )


def chosen_filters(arguments: argparse.Namespace) -> Values:
    """Checked as far as they can be with no camera."""
    try:
        values = own_filters(dict(arguments.filter))
        FilterChain(UNKNOWN_RESOLUTION).followed_by(values)
    except ValueError as error:
        raise UserError(f"--filter: {error}") from error
    return values


def tell_of_frames(filters: Values) -> None:
    if not streams_that_fit(["frames"], filters):
        log.info("any frames are left out, since downsample makes only the events smaller")
