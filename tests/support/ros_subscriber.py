"""A subscriber for either ROS. Usage: ros_subscriber.py ros1|ros2 NAMESPACE [FIXED_COST EVENT_COST]

It prints each message as a line of JSON. Given a cost, it prints nothing, and feeds back instead.
A variable such as TOPIC_events gives that topic another name.
"""

import json
import os
import struct
import sys
import threading
import time

from sensor_msgs.msg import CameraInfo, Image, Imu
from std_msgs.msg import Float64

version, namespace, *cost = sys.argv[1:]
printing = threading.Lock()
is_connected = False

if version == "ros1":
    import genpy.dynamic
    import rospy

    DEFINITION = f"\n{'=' * 80}\nMSG: ".join(
        [
            "Header header\nuint32 height\nuint32 width\nEvent[] events",
            "std_msgs/Header\nuint32 seq\ntime stamp\nstring frame_id",
            "dvs_msgs/Event\nuint16 x\nuint16 y\ntime ts\nbool polarity",
        ]
    )
    NAME = "dvs_msgs/EventArray"
    Events = genpy.dynamic.generate_dynamic(NAME, DEFINITION)[NAME]  # works out its own checksum
    rospy.init_node("subscriber", anonymous=True)
    feedback = rospy.Publisher(f"{namespace}/feedback", Float64, queue_size=10)
    spin = rospy.spin

    def subscribe(kind, topic, callback):
        subscriber = rospy.Subscriber(topic, kind, callback)
        return subscriber.get_num_connections

    def microseconds(stamp):
        return stamp.to_nsec() // 1000

    def events_of(message):
        return [(microseconds(each.ts), each.x, each.y, each.polarity) for each in message.events]

else:
    import rclpy
    from event_camera_msgs.msg import EventPacket as Events

    rclpy.init()
    node = rclpy.create_node("subscriber")
    feedback = node.create_publisher(Float64, f"{namespace}/feedback", 10)

    def spin():
        rclpy.spin(node)

    def subscribe(kind, topic, callback):
        return node.create_subscription(kind, topic, callback, 1000).get_publisher_count

    def microseconds(stamp):
        return stamp.sec * 1_000_000 + stamp.nanosec // 1000

    def events_of(message):
        assert (message.encoding, message.is_bigendian) == ("libcaer", False)
        return [
            (message.time_base // 1000 + t, word >> 17, word >> 2 & 0x7FFF, word >> 1 & 1)
            for word, t in struct.iter_unpack("<Ii", message.events)
        ]


def describe(topic, message):
    if topic == "imu":
        vectors = (message.linear_acceleration, message.angular_velocity)
        return {"values": [[vector.x, vector.y, vector.z] for vector in vectors]}
    fields = {"size": [message.width, message.height]}
    if topic == "events":
        fields["events"] = events_of(message)
    elif topic == "image_raw":
        fields |= {
            "encoding": message.encoding,
            "step": message.step,
            "data": bytes(message.data).hex(),
        }
    else:
        fields["k"] = list(message.K if version == "ros1" else message.k)
    return fields


def listener(topic):
    def on_message(message):
        if not is_connected:
            return
        if not cost:
            header = {
                "heard": time.time(),
                "t": microseconds(message.header.stamp),
                "frame": message.header.frame_id,
            }
            with printing:
                print(
                    json.dumps({"topic": topic, **header, **describe(topic, message)}), flush=True
                )
        elif topic == "events":
            seconds = float(cost[0]) + float(cost[1]) * len(events_of(message))
            time.sleep(seconds)
            feedback.publish(Float64(data=seconds))

    return on_message


TOPICS = {"events": Events, "imu": Imu, "image_raw": Image, "camera_info": CameraInfo}
names = {name: os.environ.get(f"TOPIC_{name}", f"{namespace}/{name}") for name in TOPICS}
counters = [subscribe(kind, names[name], listener(name)) for name, kind in TOPICS.items()]
while not all(count() for count in counters):
    time.sleep(0.01)
with printing:
    is_connected = True
    print("connected", flush=True)
spin()
