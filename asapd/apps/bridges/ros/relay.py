"""Moves packages from the daemon to ROS, and the subscriber's processing time back."""

import math
import time

from asap_client import Asap, Budget, FixedTime, Latest, Package, Policy, Stream
from asapd.apps.bridges.ros.node import Node
from asapd.apps.bridges.ros.stamps import RosClock, RosStamps, SourceStamps

# With nobody to adapt to, Asap would adapt to the bridge, and flood ROS with tiny messages.
WITHOUT_FEEDBACK = FixedTime(0.001)
_WITH_FEEDBACK = Asap()

_POLL = 0.1
_CAMERA_INFO_INTERVAL = 1.0


class Relay:
    def __init__(
        self, stream: Stream, node: Node, chosen: Policy | None, stamps: str | None
    ) -> None:
        self._stream, self._node, self._chosen = stream, node, chosen
        self._policy = chosen or WITHOUT_FEEDBACK
        self._has_windows = isinstance(chosen, Latest) or (
            isinstance(chosen, FixedTime) and chosen.aligned
        )
        clock = RosClock(stream.host_time, node.now)
        self._stamps = (
            RosStamps(clock) if stamps == "ros" else SourceStamps(clock, warns=not stamps)
        )
        self._next_info = -math.inf

    def run(self) -> None:
        """Returns when ROS shuts the node down. Raises EOFError when a recording ends."""
        while self._node.is_running():
            package = self._stream.receive(_POLL)
            started = time.monotonic()
            if package is not None:
                if len(package.events):
                    self._stamps.check(int(package.events["t"][0]), package.latency)
                self._publish(package)
                self._adapt(started)
            if started >= self._next_info and all(self._stream.resolution):
                self._publish_camera_info(None)

    def _adapt(self, started: float) -> None:
        # These two choose a package when their client is free, so nothing may queue in ROS.
        seconds = self._node.feedback.latest(wait=isinstance(self._policy, Budget | Latest))
        if seconds is not None:
            self._stream.report(max(seconds, time.monotonic() - started))
        wanted = self._chosen or (WITHOUT_FEEDBACK if seconds is None else _WITH_FEEDBACK)
        if wanted is not self._policy:
            self._stream.set_policy(wanted)
            self._policy = wanted

    def _publish(self, package: Package) -> None:
        node, stamps = self._node, self._stamps
        events, imu = package.events, package.imu
        stamps.begin()
        if len(events):
            events["t"] = stamps.of("events", events["t"])
        if (len(events) or self._has_windows) and node.has_subscribers("events"):
            window = None
            if self._has_windows:
                window = stamps.one("starts", package.start), stamps.one("ends", package.end)
            node.publish_events(events, self._stream.resolution, window)
        if len(imu) and node.has_subscribers("imu"):
            node.publish_imu(imu, stamps.of("imu", imu["t"]).tolist())
        for frame in getattr(package, "frames", ()):  # not asked for under downsample
            stamp = stamps.one("image_raw", frame.t)
            if node.has_subscribers("image_raw"):
                node.publish_frame(frame, stamp)
            self._publish_camera_info(stamp)

    def _publish_camera_info(self, frame_stamp: int | None) -> None:
        self._next_info = time.monotonic() + _CAMERA_INFO_INTERVAL
        stamp = self._stamps.for_camera_info(frame_stamp)
        self._node.publish_camera_info(self._stream.calibration, self._stream.resolution, stamp)
