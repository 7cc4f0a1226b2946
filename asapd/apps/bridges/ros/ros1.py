"""ROS 1, through rospy. dvs_msgs need not be installed: its one message is written out here."""

import struct
import sys
from typing import Any, BinaryIO

from asap_client._protocol import Records
from asapd.apps.bridges.ros.node import QUEUE_LENGTH, SENSOR_TOPICS, Node
from asapd.base.errors import UserError
from asapd.links.ros.packing import pack_dvs_events, split_time

# rospy is not on PyPI, and a virtual environment hides what apt installs. Last, so that the
# environment's own numpy still wins.
sys.path.append("/usr/lib/python3/dist-packages")
try:
    import genpy
    import rosgraph
    import rospy
    import sensor_msgs.msg
    import std_msgs.msg
except ImportError as error:
    raise UserError(
        f"ROS 1 cannot be loaded ({error}): source its setup.bash, "
        "or on Debian and Ubuntu run: apt install python3-rospy python3-sensor-msgs"
    ) from error


EVENT_ARRAY_DEFINITION = f"""\
Header header
uint32 height
uint32 width
Event[] events
{"=" * 80}
MSG: std_msgs/Header
uint32 seq
time stamp
string frame_id
{"=" * 80}
MSG: dvs_msgs/Event
uint16 x
uint16 y
time ts
bool polarity
"""


class _EventArray(genpy.Message):  # type: ignore[misc]
    _type = "dvs_msgs/EventArray"
    _md5sum = "5e8beee5a6c107e504c2e78903c224b8"
    _full_text = EVENT_ARRAY_DEFINITION
    _has_header = True
    __slots__ = ("header", "resolution", "events")  # noqa: RUF023 - the order of its arguments

    def serialize(self, buffer: BinaryIO) -> None:
        width, height = self.resolution
        self.header.serialize(buffer)
        buffer.write(struct.pack("<III", height, width, len(self.events)))
        buffer.write(pack_dvs_events(self.events))


class Ros1Node(Node):
    _sensor_msgs = sensor_msgs.msg

    def __init__(self, namespace: str, frame_id: str) -> None:
        super().__init__(frame_id)
        try:
            rosgraph.Master("/asap_bridge").getPid()
        except (OSError, ValueError, rosgraph.MasterException) as error:
            raise UserError(
                f"no ROS master at {rosgraph.get_master_uri()}: "
                "start roscore, or set ROS_MASTER_URI"
            ) from error
        rospy.init_node("asap_bridge", argv=[], anonymous=True, disable_signals=True)
        types = {topic: getattr(sensor_msgs.msg, name) for topic, name in SENSOR_TOPICS.items()}
        self._publishers = {
            topic: rospy.Publisher(
                f"{namespace}/{topic}", kind, queue_size=QUEUE_LENGTH, tcp_nodelay=True
            )
            for topic, kind in {"events": _EventArray, **types}.items()
        }
        rospy.Subscriber(
            f"{namespace}/feedback",
            std_msgs.msg.Float64,
            lambda message: self.feedback.hear(message.data),
            tcp_nodelay=True,
        )

    def is_running(self) -> bool:
        return not rospy.is_shutdown()

    def close(self) -> None:
        rospy.signal_shutdown("the bridge has stopped")

    def has_subscribers(self, topic: str) -> bool:
        return bool(self._publishers[topic].get_num_connections())

    def publish_events(self, events: Records, resolution: tuple[int, int]) -> None:
        self.feedback.expect()
        message = _EventArray(std_msgs.msg.Header(), resolution, events)
        self._publish("events", message, int(events["t"][-1]))

    def _stamp(self, header: Any, microseconds: int) -> None:
        header.stamp = genpy.Time(*split_time(microseconds))

    def _byte_array(self, data: bytes) -> bytes:
        return data
