"""Moves packages from the daemon to ROS, and the subscriber's processing time back."""

import math
import time

from asap_client import Asap, Budget, FixedTime, Package, Policy, Stream
from asapd.apps.bridges.ros.node import Node

# With nobody to adapt to, Asap would adapt to the bridge, and flood ROS with tiny messages.
WITHOUT_FEEDBACK = FixedTime(0.001)
_WITH_FEEDBACK = Asap()

_POLL = 0.1
_CAMERA_INFO_INTERVAL = 1.0


def relay(stream: Stream, node: Node, chosen: Policy | None) -> None:
    """Returns when ROS shuts the node down. Raises EOFError when a recording ends."""
    policy = chosen or WITHOUT_FEEDBACK
    newest, next_info = 0, -math.inf
    while node.is_running():
        package = stream.receive(_POLL)
        started = time.monotonic()
        if package is not None:
            _publish(stream, package, node)
            if len(package.events):
                newest = int(package.events["t"][-1])
            # Budget needs each package's own time, and a subscriber with nothing queued.
            seconds = node.feedback.latest(wait=isinstance(policy, Budget))
            if seconds is not None:
                stream.report(max(seconds, time.monotonic() - started))
            if (
                wanted := chosen or (WITHOUT_FEEDBACK if seconds is None else _WITH_FEEDBACK)
            ) is not policy:
                stream.set_policy(policy := wanted)
        if started >= next_info and all(stream.resolution):
            next_info = started + _CAMERA_INFO_INTERVAL
            node.publish_camera_info(stream.calibration, stream.resolution, newest)


def _publish(stream: Stream, package: Package, node: Node) -> None:
    if len(package.events) and node.has_subscribers("events"):
        node.publish_events(package.events, stream.resolution)
    if len(package.imu) and node.has_subscribers("imu"):
        node.publish_imu(package.imu)
    for frame in package.frames:
        if node.has_subscribers("image_raw"):
            node.publish_frame(frame)
        node.publish_camera_info(stream.calibration, stream.resolution, frame.t)
