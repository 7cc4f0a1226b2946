"""A publisher for either ROS. Usage: ros_publisher.py ros1|ros2 [best-effort]

Each line of input is [topic, type, fields] in JSON, and ROS's own code serialises the message.
The field `replay` instead names a pickle of serialised messages, with the seconds between them.
"""

import array
import json
import pickle
import sys
import time
from pathlib import Path

import sensor_msgs.msg

version, *options = sys.argv[1:]

if version == "ros1":
    import genpy.dynamic
    import rospy

    PARTS = f"\n{'=' * 80}\nMSG: ".join(
        [
            "",
            "std_msgs/Header\nuint32 seq\ntime stamp\nstring frame_id",
            "any_msgs/Event\nuint16 x\nuint16 y\ntime ts\nbool polarity",
        ]
    )
    KINDS = {}
    for name, rest in (
        ("EventArray", "Event[] events"),
        (
            "EventPacket",
            "uint64 seq\nuint64 time_base\nstring encoding\nbool is_bigendian\nuint8[] events",
        ),
    ):
        definition = f"Header header\nuint32 height\nuint32 width\n{rest}{PARTS}"
        made = genpy.dynamic.generate_dynamic(f"any_msgs/{name}", definition)
        KINDS |= {full_name.partition("/")[2]: kind for full_name, kind in made.items()}
    rospy.init_node("driver", anonymous=True)

    def advertise(topic, kind):
        publisher = rospy.Publisher(topic, kind, queue_size=100_000, tcp_nodelay=True)
        return publisher.publish, publisher.get_num_connections

    def set_time(stamp, microseconds):
        stamp.secs, stamp.nsecs = divmod(microseconds * 1000, 10**9)

    def serialised(kind, data):
        message = kind()
        message.serialize = lambda buffer: buffer.write(data)
        return message

    KINDS = {name: type(name, (kind,), {}) for name, kind in KINDS.items()}  # without __slots__

else:
    import event_camera_msgs.msg
    import rclpy
    from rclpy.qos import HistoryPolicy, QoSProfile, ReliabilityPolicy

    KINDS = vars(event_camera_msgs.msg)
    rclpy.init()
    node = rclpy.create_node("driver")
    qos = QoSProfile(history=HistoryPolicy.KEEP_LAST, depth=1000)
    if "best-effort" in options:
        qos.reliability = ReliabilityPolicy.BEST_EFFORT

    def advertise(topic, kind):
        publisher = node.create_publisher(kind, topic, qos)
        return publisher.publish, publisher.get_subscription_count

    def set_time(stamp, microseconds):
        stamp.sec, stamp.nanosec = divmod(microseconds * 1000, 10**9)

    def serialised(kind, data):
        return data


def filled(message, fields):
    for name, value in fields.items():
        if name in ("stamp", "ts"):
            set_time(getattr(message, name), value)
        elif isinstance(value, dict):
            filled(getattr(message, name), value)
        elif name in ("events", "data") and isinstance(value, str):
            data = bytes.fromhex(value)
            setattr(message, name, data if version == "ros1" else array.array("B", data))
        elif name == "events":
            message.events = [filled(KINDS["Event"](), event) for event in value]
        else:
            setattr(message, name if hasattr(message, name) else name.upper(), value)
    return message


publishers = {}
for line in sys.stdin:
    topic, type_, fields = json.loads(line)
    kind = KINDS.get(type_) or getattr(sensor_msgs.msg, type_)
    if topic not in publishers:
        publishers[topic] = advertise(topic, kind)
    publish, count_subscribers = publishers[topic]
    while not count_subscribers():
        time.sleep(0.01)
    if "replay" in fields:
        for pause, data in pickle.loads(Path(fields["replay"]).read_bytes()):
            time.sleep(pause)
            publish(serialised(kind, data))
    else:
        publish(filled(kind(), fields))
    print("published", flush=True)
