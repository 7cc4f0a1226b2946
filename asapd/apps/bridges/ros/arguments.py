"""Tells what a launch file adds to a command line from the bridge's own flags."""

import re
from collections.abc import Sequence

_REMAPPING = re.compile(r"[\w~/]+:=")


def split_ros1_arguments(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """The bridge's, and ROS's."""
    own = [argument for argument in arguments if not _REMAPPING.match(argument)]
    return own, [argument for argument in arguments if _REMAPPING.match(argument)]


def split_ros2_arguments(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """ROS's run from each --ros-args to the next --, or to the end."""
    own: list[str] = []
    for_ros: list[str] = []
    is_for_ros = False
    for argument in arguments:
        is_for_ros |= argument == "--ros-args"
        (for_ros if is_for_ros else own).append(argument)
        is_for_ros &= argument != "--"
    return own, for_ros
