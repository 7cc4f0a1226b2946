"""A ROS 1 master on loopback, a network of its own for ROS 2, a driver and a bare subscriber.

Usage as a program: python -m tools.benchmark.ros_nodes drive|listen VERSION RATE|SECONDS
"""

import itertools
import os
import shutil
import socket
import subprocess
import sys
import time

import numpy as np

from asapd.apps.bridges.ros.node import Names, Node
from asapd.base.errors import UserError
from asapd.formats.bags.event_messages import event_decoder
from asapd.sources.remote.ros.backlog import Arrival, Backlog
from asapd.sources.remote.ros.helper import make_subscriber
from tools.network import free_port
from tools.results import ROOT

from .stage import PATIENCE, Stage, scene_events, tell, wait_until

TOPIC = "/asap/events"
PERIOD = 0.001
_SAMPLED = 20  # one message in so many is kept, for its delay


def start_master(stage: Stage) -> None:
    """Every process that is started afterwards uses it."""
    if not shutil.which("rosmaster"):
        raise UserError("needs ROS 1: apt install python3-rosmaster python3-rospy")
    port = free_port()
    os.environ.pop("ROS_HOSTNAME", None)
    os.environ.update(
        ROS_MASTER_URI=f"http://127.0.0.1:{port}", ROS_IP="127.0.0.1", ROS_HOME=str(stage.folder)
    )
    stage.run(None, "rosmaster", "--core", "-p", port)

    def is_listening() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    wait_until(is_listening)


def ros2_prefix(stage: Stage) -> list[str]:
    """For a command that uses ROS 2, which looks for peers by multicast."""
    command = [str(ROOT / "tools/setup_ros2"), sys.executable]
    setup = subprocess.check_output(command, text=True).strip()
    over_udp = ["env", "FASTDDS_BUILTIN_TRANSPORTS=UDPv4"]
    return [*stage.network().prefix, *over_udp, "sh", "-c", '. "$0"; exec "$@"', setup]


def _drive(version: int, rate: float) -> None:
    """A driver whose every message ends with an event of the moment at which it is published."""
    node: Node
    if version == 1:
        from asapd.apps.bridges.ros.ros1 import Ros1Node

        node = Ros1Node(Names(None, "camera", "camera", []))
    else:
        from asapd.apps.bridges.ros.ros2 import Ros2Node

        node = Ros2Node(Names(None, "camera", "camera", []))
    events, began = scene_events(round(rate * PERIOD), rate), time.monotonic()
    for step in itertools.count(1):
        time.sleep(max(began + step * PERIOD - time.monotonic(), 0))
        events["t"] += round(time.monotonic() * 1e6) - events["t"][-1]
        node.publish_events(events, (346, 260), None)


def _listen(version: int, seconds: float) -> None:
    """Tells the messages a second, and their median delay, of a callback that notes the time."""
    backlog, end = Backlog(), time.monotonic() + PATIENCE
    subscriber = make_subscriber(version, {"events": TOPIC}, backlog)
    times: list[float] = []
    samples: list[Arrival] = []
    while time.monotonic() < end:
        if (taken := backlog.take(0.1)) is None:
            subscriber.look()
            continue
        if len(times) % _SAMPLED == 0:
            samples.append(taken[0])
        times.append(taken[0].at)
        if len(times) >= _SAMPLED:
            end = times[0] + seconds
    subscriber.close()
    decoder = event_decoder(samples[0].definition, None, version == 2, lambda _: None)
    assert decoder
    delays = [each.at - decoder.decode(each.data).events["t"][-1] / 1e6 for each in samples]
    steady = times[len(times) // 5 :]  # without those that waited for the subscription
    tell([(len(steady) - 1) / (steady[-1] - steady[0]), float(np.median(delays))])
    os._exit(0)


if __name__ == "__main__":
    {"drive": _drive, "listen": _listen}[sys.argv[1]](int(sys.argv[2]), float(sys.argv[3]))
