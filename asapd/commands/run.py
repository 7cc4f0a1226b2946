"""Serve a source to clients, until it ends or SIGINT or SIGTERM comes.

SOURCE is one of:
  camera                     the first camera found, on USB or MIPI (the default)
  camera:SERIAL              that camera
  mipi                       the first GenX320 or IMX636 on a MIPI connector
  mipi:/dev/mediaN           that one; or mipi:SERIAL
  FILE                       a recording, played in real time
  dv://HOST:PORT             a dv-processing network stream
  dv:SOCKET_PATH             the same, on a Unix socket
  raw:PATH                   EVT2, EVT2.1 or EVT3 bytes from a named pipe, a Unix
                             socket or a serial device; raw:- is standard input
  raw://HOST:PORT            the same, by TCP
  zenoh:[NAME@]tcp/HOST:PORT a camera that `asapd bridge zenoh` exports
  zenoh:[NAME@]FILE          the same, reached as a Zenoh configuration file says
  ros1:/TOPIC, ros2:/TOPIC   a ROS driver's events; after the topic may come
      ,imu=/TOPIC ,frames=/TOPIC ,camera_info=/TOPIC
  synthetic[:NAME=VALUE,...] a made-up DAVIS346 scene, with these options:
      rate=500000            events a second
      profile=steady         or ramp, burst, flight, flap: from rate to peak and back
      peak=5000000 period=4  in events a second, and seconds
      duration=SECONDS noise=0.05 seed=0

Two sources are a pair on one clock, which clients find as the cameras left and right.

examples:
  asapd run flight.aedat4 --loop
  asapd run flight.aedat4 --start 12 --duration 3
  asapd run synthetic:rate=1e6,profile=burst,peak=8e6
  asapd run camera:00000123 camera:00000124
  asapd run stereo.bag --select /left/events --select-right /right/events
"""

import argparse
import itertools
import math
from functools import partial
from pathlib import Path

from asapd.base.errors import UserError
from asapd.base.logs import never_wait_for_output
from asapd.commands._arguments import (
    add_address_arguments,
    add_start_argument,
    add_tick_argument,
    address_paths,
    number,
    whole_number,
)
from asapd.commands._assignments import assignment
from asapd.daemon.controls import no_such_setting
from asapd.daemon.process import serve_cameras
from asapd.filters import FILTERS
from asapd.formats import add_read_arguments, read_options
from asapd.settings import LOOP_KEYS
from asapd.settings.cameras import load_cameras
from asapd.settings.file import is_plug_in
from asapd.settings.plugin_loader import load_plugins
from asapd.sources.cameras import CONTROL_NAMES

_FLAGS = ("source", *LOOP_KEYS, "calibration", "calibration_camera")


def _speed(text: str) -> float:
    return math.inf if text == "max" else number(1e-6, 1e6, "or max")(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", nargs="?", help="see above")
    parser.add_argument("right", metavar="RIGHT", nargs="?", help="a pair's second source")
    add_address_arguments(parser)
    parser.add_argument(
        "--config",
        metavar="FILE",
        type=Path,
        help="a TOML settings file, read again on SIGHUP; flags override it",
    )
    add_tick_argument(parser)
    parser.add_argument(
        "--speed",
        metavar="X|max",
        type=_speed,
        help="play X times as fast; max waits for the slowest client, though Asap still thins",
    )
    parser.add_argument(
        "--loop", action="store_true", default=None, help="repeat, with timestamps still rising"
    )
    add_start_argument(parser)
    parser.add_argument(
        "--duration",
        metavar="SECONDS",
        type=number(1e-3, 1e6, "seconds"),
        help="play only this much of a recording; --loop repeats that part",
    )
    parser.add_argument(
        "--wait-for", metavar="N", type=whole_number, help="start once N clients are connected"
    )
    parser.add_argument("--core", metavar="N", type=whole_number, help="pin the daemon to a core")
    parser.add_argument(
        "--set",
        metavar="NAME=VALUE",
        type=assignment,
        action="append",
        default=[],
        help="start with a filter or a camera setting, as for `asapd set`; may be repeated",
    )
    parser.add_argument(
        "--calibration", metavar="FILE", help="the camera's calibration, to give to clients"
    )
    parser.add_argument(
        "--calibration-camera", metavar="NAME", help="which camera, if that file has several"
    )
    add_read_arguments(parser)
    parser.add_argument(
        "--select-right", metavar="NAME", help="as --select, for the second camera of a pair"
    )


def run(arguments: argparse.Namespace) -> int:
    never_wait_for_output()  # before the first warning
    load_plugins()
    flags = {name: getattr(arguments, name) for name in _FLAGS}
    flags |= {f"reading.{name}": value for name, value in vars(read_options(arguments)).items()}
    flags = {key: value for key, value in flags.items() if value is not None}
    for name, value in arguments.set:
        flags[f"{'filters' if name in FILTERS else 'camera'}.{name}"] = value

    second = {"source": arguments.right, "reading.select": arguments.select_right}
    second = {key: value for key, value in second.items() if value is not None}
    read_settings = partial(load_cameras, arguments.config, flags, second)
    cameras = read_settings()
    if len(cameras) > 1 and arguments.calibration:
        raise UserError("each camera of a pair has its own calibration: give them in --config")
    known = [*FILTERS, *CONTROL_NAMES]
    for (name, _), settings in itertools.product(arguments.set, cameras.values()):
        if name not in known and not is_plug_in(settings.source):
            raise UserError(no_such_setting(name, known, settings.source))
    serve_cameras(cameras, address_paths(arguments), read_settings if arguments.config else None)
    return 0
