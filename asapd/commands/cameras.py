"""List the event cameras on USB, and whether each can be opened. None is opened or disturbed.

Serve one with `asapd run camera:SERIAL`.
"""

import argparse

from asapd.base.text import printable, table, to_json
from asapd.sources.cameras.usb import UsbCamera, attached_cameras


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print a JSON list")


def run(arguments: argparse.Namespace) -> int:
    cameras = attached_cameras()
    if arguments.json:
        print(to_json([_entry(camera) for camera in cameras], indent=2))
    elif cameras:
        print("\n".join(_lines(cameras)))
    else:
        print("no camera found on USB. `asapd demo` needs no camera")
    return 0


def _entry(camera: UsbCamera) -> dict[str, str | None]:
    return {
        "model": camera.model,
        "serial": camera.serial,
        "usb_id": camera.usb_id,
        "port": camera.port,
        "state": camera.state(),
        "problem": camera.problem(),
    }


def _lines(cameras: list[UsbCamera]) -> list[str]:
    rows = [["camera", "serial", "USB id", "port", "state"]]
    for camera in cameras:
        cells = (camera.model, camera.serial or "-", camera.usb_id, camera.port, camera.state())
        rows.append([printable(cell) for cell in cells])
    problems = [printable(problem) for camera in cameras if (problem := camera.problem())]
    return table(rows, "<") + ([""] if problems else []) + problems
