"""Counts the ON events that `asapd bridge ros1` publishes, and feeds its processing time back.

It reads the message's bytes with numpy: rospy would make a Python object of every event.
"""

import contextlib
import struct
import time

import numpy as np
import rospy
from std_msgs.msg import Float64

EVENT = np.dtype([("x", "<u2"), ("y", "<u2"), ("s", "<u4"), ("ns", "<u4"), ("on", "u1")])


def on_events(message: rospy.AnyMsg) -> None:
    started = time.perf_counter()
    (frame_id_length,) = struct.unpack_from("<I", message._buff, 12)
    events = np.frombuffer(message._buff, EVENT, offset=28 + frame_id_length)
    rospy.loginfo_throttle(1, f"{np.count_nonzero(events['on'])} of {len(events)} events are ON")
    with contextlib.suppress(rospy.ROSException):  # the topic closes at Ctrl-C
        feedback.publish(time.perf_counter() - started)


rospy.init_node("count_events")
feedback = rospy.Publisher("/asap/feedback", Float64, queue_size=10)
rospy.Subscriber("/asap/events", rospy.AnyMsg, on_events, queue_size=10, buff_size=2**24)
rospy.spin()
