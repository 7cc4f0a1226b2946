"""List the event cameras on USB, and whether each can be opened. None is disturbed.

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


def _entry(camera: UsbCamera) -> dict[str, str | int | None]:
    return {
        "model": camera.model,
        "serial": camera.serial,
        "usb_id": camera.usb_id,
        "port": camera.port,
        "state": camera.state(),
        "problem": camera.problem(),
        "link_megabits": camera.link_megabits,
        "warning": camera.link_warning(),
    }


def _lines(cameras: list[UsbCamera]) -> list[str]:
    rows = [["camera", "serial", "USB id", "port", "link", "state"]]
    for camera in cameras:
        cells = (camera.model, camera.serial or "-", camera.usb_id, camera.port, camera.link)
        rows.append([printable(cell) for cell in (*cells, camera.state())])
    remarks = [text for camera in cameras for text in (camera.problem(), camera.link_warning())]
    problems = [printable(text) for text in remarks if text]
    return table(rows, "<") + ([""] if problems else []) + problems
