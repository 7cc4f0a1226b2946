"""List the event cameras on USB and MIPI, and whether each can be opened. None is disturbed.

Serve one with `asapd run camera:SERIAL`.
"""

import argparse

from asapd.base.text import printable, table, to_json
from asapd.sources.cameras.usb import UsbCamera, attached_cameras
from asapd.sources.mipi.sensors import Sensor, attached_sensors, overlay_advice


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print a JSON list")


def run(arguments: argparse.Namespace) -> int:
    cameras, sensors = attached_cameras(), attached_sensors()
    entries = [*map(_entry, cameras), *map(_sensor_entry, sensors)]
    if arguments.json:
        print(to_json(entries, indent=2))
    elif entries:
        links = [camera.link for camera in cameras] + ["MIPI"] * len(sensors)
        print("\n".join(_lines(entries, links)))
    else:
        print("no camera found on USB or MIPI. `asapd demo` needs no camera")
        if advice := overlay_advice():
            print(f"For a MIPI sensor, {advice}")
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


def _sensor_entry(sensor: Sensor) -> dict[str, str | int | None]:
    return {
        "model": sensor.model,
        "serial": sensor.serial,
        "usb_id": None,
        "port": str(sensor.media or "-"),
        "state": sensor.state,
        "problem": sensor.problem(),
        "link_megabits": None,
        "warning": None,
    }


def _lines(entries: list[dict[str, str | int | None]], links: list[str]) -> list[str]:
    rows = [["camera", "serial", "USB id", "port", "link", "state"]]
    for entry, link in zip(entries, links, strict=True):
        cells = (
            *(entry[key] for key in ("model", "serial", "usb_id", "port")),
            link,
            entry["state"],
        )
        rows.append([printable(str(cell or "-")) for cell in cells])
    remarks = [entry[key] for entry in entries for key in ("problem", "warning")]
    problems = [printable(str(text)) for text in remarks if text]
    return table(rows, "<") + ([""] if problems else []) + problems
