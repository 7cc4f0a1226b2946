"""Pass a running daemon's camera on, until SIGINT or SIGTERM comes.

examples:
  asapd bridge ros1
  asapd bridge ros2 --policy "Budget(0.01)"
  asapd bridge zenoh --listen tcp/0.0.0.0:7447
"""

import argparse
import contextlib
import logging
import re
import signal
import time
import warnings

import asap_client
from asapd.base.errors import UserError
from asapd.commands._arguments import add_address_arguments, address_paths, number, parse_policy

log = logging.getLogger(__name__)

_TIME_TO_DRAIN = 0.3  # neither ROS can say when the last messages have left


def _namespace(text: str) -> str:
    name = "/" + text.strip("/")
    if not re.fullmatch(r"(/[A-Za-z]\w*)+", name, re.ASCII) or len(name) > 200:
        raise argparse.ArgumentTypeError(f"expected a ROS name such as /asap/left, not {text!r}")
    return name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    bridges = parser.add_subparsers(title="bridges", dest="bridge", metavar="BRIDGE", required=True)

    def add_bridge(name: str, summary: str) -> argparse.ArgumentParser:
        bridge = bridges.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add_address_arguments(bridge)
        return bridge

    for version in "12":
        ros = add_bridge(f"ros{version}", f"publish events, IMU and frames on ROS {version} topics")
        ros.add_argument(
            "--policy",
            type=parse_policy,
            help='as in Python, such as "Budget(0.01)" '
            "(default: Asap() while a subscriber feeds back, else FixedTime(0.001))",
        )
        ros.add_argument(
            "--namespace", type=_namespace, default="/asap", help="of the topics (default: /asap)"
        )
        ros.add_argument(
            "--frame-id", default="camera", help="for the messages' headers (default: camera)"
        )

    zenoh = add_bridge("zenoh", "export the camera to `asapd run zenoh:...` on other machines")
    zenoh.add_argument(
        "--listen",
        metavar="ENDPOINT",
        action="append",
        help="such as tcp/0.0.0.0:7447, which is open to all who can reach it; may be repeated",
    )
    zenoh.add_argument(
        "--config", metavar="FILE", help="Zenoh's configuration, for TLS or a router"
    )
    zenoh.add_argument(
        "--latency",
        metavar="SECONDS",
        type=number(0.001, 0.5, "seconds"),
        default=0.02,
        help="how long a package may take to cross, beyond the round trip (default: 0.02)",
    )


def run(arguments: argparse.Namespace) -> int:
    address_paths(arguments)  # refuses a bad name
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        (_run_zenoh if arguments.bridge == "zenoh" else _run_ros)(arguments)
    return 0


def _run_ros(arguments: argparse.Namespace) -> None:
    from asapd.apps.bridges.ros.node import Node
    from asapd.apps.bridges.ros.relay import WITHOUT_FEEDBACK, relay

    node: Node
    if arguments.bridge == "ros1":
        from asapd.apps.bridges.ros.ros1 import Ros1Node

        node = Ros1Node(arguments.namespace, arguments.frame_id)
    else:
        from asapd.apps.bridges.ros.ros2 import Ros2Node

        node = Ros2Node(arguments.namespace, arguments.frame_id)
    with contextlib.closing(node):
        log.info("publishing under %s, once the daemon answers", arguments.namespace)
        with asap_client.connect(
            arguments.policy or WITHOUT_FEEDBACK,
            camera=arguments.camera,
            socket=arguments.socket,
            name=f"{arguments.bridge} bridge",
            streams=("imu", "frames"),
            timeout=None,
            reconnect=True,
        ) as stream:
            try:
                relay(stream, node, arguments.policy)
            except EOFError as end:
                log.info("%s", end)
                time.sleep(_TIME_TO_DRAIN)


def _run_zenoh(arguments: argparse.Namespace) -> None:
    from asapd.apps.bridges.zenoh import export
    from asapd.links.zenoh.session import make_config, reaches_out, set_endpoints

    config = make_config(arguments.config)
    if arguments.listen:
        set_endpoints(config, "listen", arguments.listen)
    if not reaches_out(config):
        raise UserError(
            "nothing listens unless asked: give --listen tcp/ADDRESS:7447, "
            "or a --config file with endpoints"
        )
    export(config, arguments.camera, arguments.socket, arguments.latency)
