"""Pass a running daemon's camera on, until SIGINT or SIGTERM comes.

examples:
  asapd bridge ros1 --stamps ros events:=/dvs/events
  asapd bridge ros2 --stamps ros --policy "Budget(0.01)" --ros-args -r __ns:=/left
  asapd bridge zenoh --listen tcp/0.0.0.0:7447
"""

import argparse
import contextlib
import logging
import re
import signal
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import asap_client
from asapd.apps.bridges.ros.arguments import split_ros1_arguments, split_ros2_arguments
from asapd.base.errors import UserError
from asapd.base.logs import never_wait_for_output
from asapd.commands import _Parser
from asapd.commands._arguments import (
    add_address_arguments,
    add_source_argument,
    address_paths,
    number,
)
from asapd.commands._filters import add_filter_argument, chosen_filters, tell_of_frames
from asapd.filters.own import Values, streams_that_fit

log = logging.getLogger(__name__)

_TIME_TO_DRAIN = 0.3  # neither ROS can say when the last messages have left


def _namespace(text: str) -> str:
    name = "/" + text.strip("/")
    if not re.fullmatch(r"(/[A-Za-z]\w*)+", name, re.ASCII) or len(name) > 200:
        raise argparse.ArgumentTypeError(f"expected a ROS name such as /asap/left, not {text!r}")
    return name


def _policy(text: str) -> asap_client.Policy:
    from asapd.commands._policies import parse_policy  # it loads much of the daemon

    policy = parse_policy(text)
    if isinstance(policy, asap_client.Budget) and policy.mark:
        raise argparse.ArgumentTypeError(
            "ROS's messages cannot say which events are chosen: leave out mark=True, "
            "or make the algorithm a client of the daemon"
        )
    return policy


class _BridgeParser(_Parser):
    """Leaves to ROS the arguments that are ROS's, wherever they stand."""

    split: Callable[[Sequence[str]], tuple[list[str], list[str]]] | None = None

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        own, for_ros = self.split(args) if self.split else (args, [])
        self.set_defaults(ros_arguments=for_ros)
        return super().parse_known_args(own, namespace)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    bridges = parser.add_subparsers(
        title="bridges", dest="bridge", metavar="BRIDGE", required=True, parser_class=_BridgeParser
    )

    def add_bridge(name: str, summary: str) -> _BridgeParser:
        bridge = bridges.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add_address_arguments(bridge)
        add_source_argument(bridge)
        add_filter_argument(bridge)
        return bridge

    for version, split, usage in (
        (1, split_ros1_arguments, "__name:=NAME __ns:=NAMESPACE TOPIC:=TOPIC"),
        (2, split_ros2_arguments, "--ros-args -r __node:=NAME -r __ns:=NAMESPACE -r TOPIC:=TOPIC"),
    ):
        ros = add_bridge(f"ros{version}", f"publish events, IMU and frames on ROS {version} topics")
        ros.split, ros.epilog = split, f"It also takes ROS's own arguments: {usage}"
        ros.add_argument(
            "--stamps",
            choices=("ros", "source"),
            help="the clock of all stamps; tf and message filters need ros (default: source)",
        )
        ros.add_argument(
            "--policy",
            type=_policy,
            help='as in Python, such as "Budget(0.01)" '
            "(default: Asap() while a subscriber feeds back, else FixedTime(0.001))",
        )
        ros.add_argument("--namespace", type=_namespace, help="of the topics (default: /asap)")
        ros.add_argument(
            "--frame-id", default="camera", help="for the messages' headers (default: camera)"
        )
        ros.add_argument("--imu-frame-id", help="for the IMU's headers (default: the --frame-id)")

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
    filters = chosen_filters(arguments)
    never_wait_for_output()
    tell_of_frames(filters)
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        (_run_zenoh if arguments.bridge == "zenoh" else _run_ros)(arguments, filters)
    return 0


def _run_ros(arguments: argparse.Namespace, filters: Values) -> None:
    from asapd.apps.bridges.ros.node import Names, Node
    from asapd.apps.bridges.ros.relay import WITHOUT_FEEDBACK, Relay

    imu_frame_id = arguments.imu_frame_id or arguments.frame_id
    names = Names(arguments.namespace, arguments.frame_id, imu_frame_id, arguments.ros_arguments)
    node: Node
    if arguments.bridge == "ros1":
        from asapd.apps.bridges.ros.ros1 import Ros1Node

        node = Ros1Node(names)
    else:
        from asapd.apps.bridges.ros.ros2 import Ros2Node

        node = Ros2Node(names)
    with contextlib.closing(node):
        log.info("publishing under %s, once the daemon answers", node.namespace)
        with asap_client.connect(
            arguments.policy or WITHOUT_FEEDBACK,
            camera=arguments.camera,
            socket=arguments.socket,
            name=f"{arguments.bridge} bridge",
            streams=streams_that_fit(("imu", "frames"), filters),
            filters=filters,
            source=arguments.source,
            timeout=None,
            reconnect=True,
        ) as stream:
            try:
                Relay(stream, node, arguments.policy, arguments.stamps).run()
            except EOFError as end:
                log.info("%s", end)
                time.sleep(_TIME_TO_DRAIN)


def _run_zenoh(arguments: argparse.Namespace, filters: Values) -> None:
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
    export(config, arguments.camera, arguments.socket, arguments.latency, filters, arguments.source)
