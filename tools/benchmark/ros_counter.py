"""Usage: ros_counter.py ros1|ros2 SECONDS. Gives the events that come in a second of the source."""

import struct
import sys
import threading
import time

version, seconds = sys.argv[1], float(sys.argv[2])
messages: list[tuple[float, int]] = []  # each one's stamp, and its number of events

if version == "ros1":
    sys.path.append("/usr/lib/python3/dist-packages")
    import rospy

    def on_array(message: rospy.AnyMsg) -> None:
        whole, nanoseconds, name_length = struct.unpack_from("<III", message._buff, 4)
        (count,) = struct.unpack_from("<I", message._buff, 24 + name_length)
        messages.append((whole + nanoseconds / 1e9, count))

    rospy.init_node("counter", anonymous=True, disable_signals=True)
    rospy.Subscriber("/asap/events", rospy.AnyMsg, on_array, buff_size=2**24)
else:
    import rclpy
    from event_camera_msgs.msg import EventPacket

    def on_packet(message: EventPacket) -> None:
        messages.append((message.time_base / 1e9, len(message.events) // 8))

    rclpy.init()
    node = rclpy.create_node("counter")
    node.create_subscription(EventPacket, "/asap/events", on_packet, 100)
    threading.Thread(target=rclpy.spin, args=[node], daemon=True).start()


while len(messages) < 100:
    time.sleep(0.01)
print('"subscribed"', flush=True)
first = len(messages)
time.sleep(seconds)
while len(messages) < first + 10:  # on a busy machine
    time.sleep(0.01)
stamps, counts = zip(*messages[first:], strict=True)
print(sum(counts[1:]) / (stamps[-1] - stamps[0]), flush=True)
