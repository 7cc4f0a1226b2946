"""ROS 1, through rospy. dvs_msgs need not be installed: its one message is written out here."""

import struct
from typing import Any, BinaryIO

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
from asapd.links.ros.libraries import importing_ros1
from asapd.links.ros.packing import pack_dvs_events, split_time

with importing_ros1():
    import genpy
    import rosgraph
    import rospy
    import sensor_msgs.msg
    import std_msgs.msg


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

    def __init__(self, names: Names) -> None:
        super().__init__(names)
        try:
            rosgraph.Master("/asap_bridge").getPid()
        except (OSError, ValueError, rosgraph.MasterException) as error:
            raise UserError(
                f"no ROS master at {rosgraph.get_master_uri()}: "
                "start roscore, or set ROS_MASTER_URI"
            ) from error
        try:
            rospy.init_node(
                "asap_bridge", names.ros_arguments, anonymous=True, disable_signals=True
            )
        except (ValueError, rospy.ROSException) as error:
            raise UserError(f"ROS 1 cannot start: {error}") from error
        self.namespace = _namespace_of_topics(names)
        types = {topic: getattr(sensor_msgs.msg, name) for topic, name in SENSOR_TOPICS.items()}
        self._publishers = {
            topic: rospy.Publisher(
                self._name_of(topic), kind, queue_size=QUEUE_LENGTH, tcp_nodelay=True
            )
            for topic, kind in {"events": _EventArray, **types}.items()
        }
        rospy.Subscriber(
            self._name_of("feedback"),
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

    def now(self) -> int:
        return int(rospy.Time.now().to_nsec()) // 1000

    def publish_events(
        self, events: Records, resolution: tuple[int, int], window: Window | None
    ) -> None:
        self.feedback.expect()
        message = _EventArray(std_msgs.msg.Header(), resolution, events)
        self._publish("events", message, window[1] if window else int(events["t"][-1]))

    def _name_of(self, topic: str) -> str:
        """`events:=NAME` must hold though the node is not in the topics' namespace."""
        if topic in rospy.names.get_mappings():
            return topic
        return f"{self.namespace.rstrip('/')}/{topic}"

    def _stamp(self, header: Any, microseconds: int) -> None:
        header.stamp = genpy.Time(*split_time(microseconds))

    def _byte_array(self, data: bytes) -> bytes:
        return data


def _namespace_of_topics(names: Names) -> str:
    of_node: str = rospy.get_namespace().rstrip("/")
    if "__ns" in rospy.names.get_mappings():
        return of_node or "/"
    # roslaunch gives `ns` as ROS_NAMESPACE. A bridge that is started by hand ignores that.
    return names.namespace or (of_node if names.ros_arguments else "") or USUAL_NAMESPACE
