"""ROS 2, through rclpy."""

import array
import itertools
import threading
from typing import Any

from asap_client._protocol import Records
from asapd.apps.bridges.ros.node import (
    QUEUE_LENGTH,
    SENSOR_TOPICS,
    USUAL_NAMESPACE,
    Names,
    Node,
    Window,
)
from asapd.base.errors import UserError
from asapd.links.ros.libraries import importing_ros2
from asapd.links.ros.packing import pack_libcaer, split_time

with importing_ros2():
    import rclpy
    import rclpy.executors
    import rclpy.qos
    import rclpy.signals
    import sensor_msgs.msg
    import std_msgs.msg
try:
    from event_camera_msgs.msg import EventPacket
except ImportError as error:
    raise UserError(
        "event_camera_msgs is missing; run: apt install ros-$ROS_DISTRO-event-camera-msgs"
    ) from error


class Ros2Node(Node):
    _sensor_msgs = sensor_msgs.msg

    def __init__(self, names: Names) -> None:
        super().__init__(names)
        no_signals = rclpy.signals.SignalHandlerOptions.NO
        try:
            rclpy.init(args=names.ros_arguments, signal_handler_options=no_signals)
            self._node = node = rclpy.create_node(
                "asap_bridge", namespace=names.namespace or USUAL_NAMESPACE
            )
        except RuntimeError as error:
            raise UserError(f"ROS 2 cannot start: {str(error).splitlines()[0]}") from error
        self.namespace = node.get_namespace()
        types = {topic: getattr(sensor_msgs.msg, name) for topic, name in SENSOR_TOPICS.items()}
        # A reliable publisher and a best-effort subscription each match both kinds of partner.
        self._publishers = {
            topic: node.create_publisher(kind, topic, QUEUE_LENGTH)
            for topic, kind in {"events": EventPacket, **types}.items()
        }
        node.create_subscription(
            std_msgs.msg.Float64,
            "feedback",
            lambda message: self.feedback.hear(message.data),
            rclpy.qos.QoSProfile(
                depth=QUEUE_LENGTH, reliability=rclpy.qos.ReliabilityPolicy.BEST_EFFORT
            ),
        )
        self._sequence = itertools.count()
        self._is_closing = False
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def is_running(self) -> bool:
        return self._listener.is_alive()

    def close(self) -> None:
        self._is_closing = True
        self._listener.join()
        self._node.destroy_node()
        rclpy.shutdown()

    def has_subscribers(self, topic: str) -> bool:
        return bool(self._publishers[topic].get_subscription_count())

    def now(self) -> int:
        return int(self._node.get_clock().now().nanoseconds) // 1000

    def publish_events(
        self, events: Records, resolution: tuple[int, int], window: Window | None
    ) -> None:
        for base, payload in pack_libcaer(events, window[0] if window else None):
            message = EventPacket(
                width=resolution[0],
                height=resolution[1],
                seq=next(self._sequence),
                time_base=base * 1000,
                encoding="libcaer",
                events=self._byte_array(payload),
            )
            self.feedback.expect()
            self._publish("events", message, base)

    def _listen(self) -> None:
        executor = rclpy.executors.SingleThreadedExecutor()
        executor.add_node(self._node)
        while not self._is_closing:
            executor.spin_once(timeout_sec=0.1)
        executor.shutdown()

    def _stamp(self, header: Any, microseconds: int) -> None:
        header.stamp.sec, header.stamp.nanosec = split_time(microseconds)

    def _byte_array(self, data: bytes) -> "array.array[int]":
        return array.array("B", data)
