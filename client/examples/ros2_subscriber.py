"""Counts the ON events that `asapd bridge ros2` publishes, and feeds its processing time back."""

import contextlib
import time

import numpy as np
import rclpy
from event_camera_msgs.msg import EventPacket
from rclpy.executors import ExternalShutdownException
from std_msgs.msg import Float64

# The libcaer encoding: x, y and polarity in one word, and microseconds since `time_base`.
EVENT = np.dtype([("word", "<u4"), ("t", "<i4")])


def on_events(message: EventPacket) -> None:
    started = time.perf_counter()
    words = np.frombuffer(message.events, EVENT)["word"]
    on = np.count_nonzero(words >> 1 & 1)  # x is words >> 17, and y is words >> 2 & 0x7FFF
    node.get_logger().info(f"{on} of {len(words)} events are ON", throttle_duration_sec=1)
    feedback.publish(Float64(data=time.perf_counter() - started))


rclpy.init()
node = rclpy.create_node("count_events")
feedback = node.create_publisher(Float64, "/asap/feedback", 10)
node.create_subscription(EventPacket, "/asap/events", on_events, 10)
with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
