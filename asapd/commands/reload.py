"""Make a running daemon read its settings file again, and wait until it has.

Clients stay connected. If anything in the file is wrong, nothing changes, and the exit status
is 1. It names each value from `asapd set` that the file replaces.
`systemctl reload asapd@NAME` runs this.
"""

import argparse
import logging

from asap_client._protocol import ask
from asapd.base.assignment import assignments
from asapd.base.text import printable
from asapd.commands._arguments import add_address_arguments, address_paths

log = logging.getLogger(__name__)

_PATIENCE = 60.0  # a camera may be slow to take its settings; systemd gives up after 90 s


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_address_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    reply = ask(address_paths(arguments), {"type": "reload"}, _PATIENCE)
    print(printable(f"reloaded {reply['file']}"))
    if reply["needs_restart"]:
        log.warning("a restart is needed for %s", ", ".join(reply["needs_restart"]))
    if replaced := assignments(reply.get("replaced", {})):
        log.warning("the file has replaced these values from `asapd set`: %s", " ".join(replaced))
    for warning in reply.get("warnings", []):
        log.warning("%s", warning)
    return 0
