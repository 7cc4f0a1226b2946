"""ros2 launch ros/bridge.launch.py source:=synthetic"""

import shlex
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction
from launch_ros.actions import Node

_ARGUMENTS = {
    "asapd": ("asapd", "the command, if it is not on the PATH"),
    "source": ("", "starts a daemon too, as for asapd run"),
    "camera": ("default", "the daemon's name"),
    "namespace": ("asap", "of the node and its topics"),
    "name": ("asap_bridge", "of the node"),
    "flags": ("", "more flags for the bridge"),
}


def _processes(context: Any) -> list[Any]:
    given = context.launch_configurations
    camera = ["--camera", given["camera"]]
    bridge = Node(
        executable=given["asapd"],
        arguments=["bridge", "ros2", "--stamps", "ros", *camera, *shlex.split(given["flags"])],
        name=given["name"],
        namespace=given["namespace"],
        output="screen",
    )
    if not given["source"]:
        return [bridge]
    daemon = ExecuteProcess(cmd=[given["asapd"], "run", given["source"], *camera], output="screen")
    return [daemon, bridge]


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in _ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_processes)])
