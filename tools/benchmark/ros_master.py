"""A ROS 1 master of the benchmark's own, on loopback, and a network of its own for ROS 2."""

import os
import shutil
import socket
import subprocess
import sys

from asapd.base.errors import UserError
from tools.network import free_port
from tools.results import ROOT

from .stage import Stage, wait_until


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
