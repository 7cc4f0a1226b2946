"""Show the camera's settings and the filters of a running daemon, as `asapd set` takes them.

examples:
  asapd get --toml > tuned.toml    # for `asapd run --config` or `asapd set --from`
  asapd set $(asapd get --muted)   # keeps muting the pixels that hot_pixels=RATE has found
"""

import argparse
import sys
import time

import asap_client
from asap_client._protocol import ask
from asapd.base.errors import UserError
from asapd.base.text import to_json
from asapd.commands._arguments import add_address_arguments, address_paths
from asapd.commands._assignments import print_assignments
from asapd.daemon.controls import no_such_setting
from asapd.settings.saving import to_toml

_TIME_TO_FIND = 2.0  # seconds in which hot_pixels finds a pixel at 1.15 times its rate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", metavar="NAME", nargs="*", help="by default, all of them")
    add_address_arguments(parser)
    forms = parser.add_mutually_exclusive_group()
    forms.add_argument("--json", action="store_true", help="print JSON")
    forms.add_argument(
        "--toml", action="store_true", help="print all the settings in force, as a settings file"
    )
    parser.add_argument(
        "--muted",
        metavar="CLIENT",
        nargs="?",
        const="",
        help="list the pixels that the daemon's hot_pixels is muting, or that client's own",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.muted is not None:
        if arguments.names or arguments.toml:
            raise UserError("--muted lists only pixels, so give no NAME or --toml with it")
        _print({"hot_pixels": _muted_pixels(arguments) or None}, arguments)
        return 0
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
    _print({name: settings[name] for name in arguments.names or settings}, arguments)
    return 0


def _print(settings: dict[str, object], arguments: argparse.Namespace) -> None:
    if arguments.json:
        print(to_json(settings, indent=2))
    else:
        print_assignments(settings)


def _muted_pixels(arguments: argparse.Namespace) -> list[list[int]]:
    paths, request = address_paths(arguments), {"type": "muted", "client": arguments.muted or None}
    reply, status = ask(paths, request), ask(paths, {"type": "status"})
    if not status["clients"]:  # then no filter runs, so this must be a client for a while
        if (state := status["source"]["state"]) != "streaming":
            raise UserError(f"hot_pixels sees no events: {status['source']['name']}: {state}")
        address = {"camera": arguments.camera, "socket": arguments.socket}
        with asap_client.connect(asap_client.Latest(0.1), **address, name="asapd get") as stream:
            end = time.monotonic() + _TIME_TO_FIND
            try:
                while (left := end - time.monotonic()) > 0:
                    stream.receive(left)
            except EOFError:
                raise UserError("the recording ended too soon: play it with --loop") from None
            reply = ask(paths, request)
    if reply["count"] > len(reply["pixels"]):
        raise UserError(f"{reply['count']:,} pixels are muted, too many to list: raise the rate")
    return list(reply["pixels"])
