"""Show the camera's settings and the filters of a running daemon, as `asapd set` takes them.

example:
  asapd get --toml > tuned.toml    # for `asapd run --config` or `asapd set --from`
"""

import argparse
import sys

from asap_client._protocol import ask
from asapd.base.errors import UserError
from asapd.base.text import to_json
from asapd.commands._arguments import add_address_arguments, address_paths
from asapd.commands._assignments import print_assignments
from asapd.daemon.controls import no_such_setting
from asapd.settings.saving import to_toml


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", metavar="NAME", nargs="*", help="by default, all of them")
    add_address_arguments(parser)
    forms = parser.add_mutually_exclusive_group()
    forms.add_argument("--json", action="store_true", help="print JSON")
    forms.add_argument(
        "--toml", action="store_true", help="print all the settings in force, as a settings file"
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.toml:
        if arguments.names:
            raise UserError("--toml prints a whole settings file, so give no NAME with it")
        document = ask(address_paths(arguments), {"type": "document"})["document"]
        sys.stdout.buffer.write(to_toml(document).lstrip().encode())  # UTF-8 in any locale
        return 0
    reply = ask(address_paths(arguments), {"type": "get"})
    settings = reply["settings"]
    for name in arguments.names:
        if name not in settings:
            raise UserError(no_such_setting(name, list(settings), reply["source"]))
    chosen = {name: settings[name] for name in arguments.names or settings}
    if arguments.json:
        print(to_json(chosen, indent=2))
    else:
        print_assignments(chosen)
    return 0
