"""Serve a web page with the live event image, and plots of how each client is doing.

The page changes nothing and needs no internet. To open it from another computer, either
forward the port, with `ssh -L 8346:localhost:8346 ROBOT`, or give --host 0.0.0.0, which
lets anyone on the network see the camera. Prometheus can scrape /metrics on the same port.
"""

import argparse
import contextlib
import logging
import os
import signal
import threading
from functools import partial

from asapd.apps.status.address import Address
from asapd.apps.status.report import fetch_snapshot
from asapd.apps.viewer.figures import Figures
from asapd.apps.viewer.metrics import Metrics
from asapd.apps.viewer.scene import Scene
from asapd.apps.viewer.server import Server
from asapd.commands._arguments import add_address_arguments, add_source_argument, address_paths

log = logging.getLogger(__name__)


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"expected a port from 0 to 65535, not {text!r}")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_address_arguments(parser)
    add_source_argument(parser)
    parser.add_argument(
        "--host", default="127.0.0.1", help="the address to listen on (default: 127.0.0.1)"
    )
    parser.add_argument(
        "--port", type=_port, default=8346, help="0 takes any free one (default: 8346)"
    )


def run(arguments: argparse.Namespace) -> int:
    paths = address_paths(arguments)
    figures, metrics = Figures(paths), Metrics(partial(fetch_snapshot, paths))
    scene = Scene(Address(camera=arguments.camera, socket=arguments.socket), arguments.source)
    with contextlib.suppress(OSError):  # when it wakes, it then interrupts no algorithm
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        contextlib.suppress(KeyboardInterrupt),
        Server(arguments.host, arguments.port, scene, figures, metrics) as server,
    ):
        threading.Thread(target=scene.run, daemon=True).start()
        if not server.address.is_loopback:
            log.warning("the page has no password: anyone who can reach it sees the camera")
        print(server.url, flush=True)
        server.serve_forever()
    return 0
