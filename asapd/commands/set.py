"""Change the camera's settings or the filters of a running daemon. All change, or none.

filters, which `none` switches off:
  roi=X,Y,WIDTH,HEIGHT   keep a rectangle
  hot_pixels=RATE        mute pixels that keep firing over RATE events a second
  hot_pixels=X,Y,X,Y...  or those listed
  flicker=HZ             mute pixels while they fire at that frequency
  refractory=SECONDS     at most one event of a pixel in that time
  background=SECONDS     keep an event only if a neighbour fired within that time
  polarity=on|off        keep one polarity
  threshold=K            keep one event when a pixel's ON less OFF events reach ±K

`asapd get` lists the settings that the camera has.

examples:
  asapd set background=0.002 roi=0,0,200,200 exposure=auto
  asapd set --from outdoors.bias bias_refr=10
"""

import argparse
from pathlib import Path
from typing import Any

from asap_client._protocol import ask
from asapd.base.errors import UserError
from asapd.commands._arguments import add_address_arguments, address_paths
from asapd.commands._assignments import assignment, print_assignments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("changes", metavar="NAME=VALUE", type=assignment, nargs="*")
    parser.add_argument(
        "--from",
        dest="file",
        metavar="FILE",
        type=Path,
        help="a settings file, or Metavision's .bias file or JSON; NAME=VALUE overrides it",
    )
    add_address_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    paths, changes = address_paths(arguments), dict(arguments.changes)
    if arguments.file:
        try:
            changes = _changes_in(arguments.file, paths) | changes
        except ValueError as error:
            raise UserError(f"{arguments.file}: {error}") from error
    elif not changes:
        raise UserError("give NAME=VALUE or --from FILE; `asapd get` lists the names")
    settings = ask(paths, {"type": "set", "settings": changes})["settings"]
    print_assignments({name: settings.get(name) for name in changes})
    return 0


def _changes_in(path: Path, paths: list[str]) -> dict[str, Any]:
    """Those that the daemon can make. It warns of the rest, unless they are in force already."""
    # Only this flag needs these, and they are slow to load.
    from asapd.settings.cameras import one_camera
    from asapd.settings.file import is_plug_in, warn_of_left_out, with_biases
    from asapd.settings.keys import checked_values, flattened
    from asapd.settings.plugin_loader import load_plugins
    from asapd.settings.tuning import read_tuning

    load_plugins()
    tuning = read_tuning(path)
    names, reply = ask(paths, {"type": "get"})["settings"], ask(paths, {"type": "document"})
    document, running = (
        one_camera(each, reply["camera"]) for each in (tuning.document, reply["document"])
    )
    source = running["source"]
    # Other makers' cameras have biases of the same names, in other units.
    if tuning.is_metavision and "bias_hpf" not in names and not is_plug_in(source):
        raise ValueError(f"it is for a Prophesee sensor, and {source} has none that is open")
    has_any_key = is_plug_in(source) or is_plug_in(document.get("source"))
    values = checked_values(document, any_camera_key=has_any_key)
    values = values if has_any_key else with_biases(values, path.parent)

    changes, left_out = {}, list(tuning.left_out)
    stated, in_force = flattened(document), flattened(running)
    for key, value in values.items():
        section, _, name = key.partition(".")
        if section not in ("camera", "filters"):
            if stated[key] != in_force.get(key):
                left_out.append(f"{key} (only --config sets it)")
        elif name in names:
            changes[name] = value
        elif value is not None:
            left_out.append(f"{name} ({source} has no such setting now)")
    if not changes:
        raise ValueError(f"it has nothing to set{': ' * bool(left_out)}{', '.join(left_out):.300}")
    warn_of_left_out(path, left_out)
    return changes
