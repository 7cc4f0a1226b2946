"""Change the camera's settings or the filters of a running daemon. All change, or none.

filters, which `none` switches off:
  roi=X,Y,WIDTH,HEIGHT   keep a rectangle
  hot_pixels=RATE        mute pixels that keep firing over RATE events a second
  hot_pixels=X,Y,X,Y...  or those listed
  refractory=SECONDS     at most one event of a pixel in that time
  background=SECONDS     keep an event only if a neighbour fired within that time
  polarity=on|off        keep one polarity

`asapd get` lists the settings that the camera has.

example:
  asapd set background=0.002 roi=0,0,200,200 exposure=auto
"""

import argparse

from asap_client._protocol import ask
from asapd.commands._arguments import add_address_arguments, address_paths
from asapd.commands._assignments import assignment, print_assignments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("changes", metavar="NAME=VALUE", type=assignment, nargs="+")
    add_address_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    changes = dict(arguments.changes)
    settings = ask(address_paths(arguments), {"type": "set", "settings": changes})["settings"]
    print_assignments({name: settings.get(name) for name in changes})
    return 0
