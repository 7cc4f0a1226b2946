"""ROS 1, through rospy. A publisher sends its messages' definition, so none need be installed."""

import socket
import time
from typing import Any

from asapd.links.ros.libraries import importing_ros1
from asapd.sources.remote.ros.backlog import Arrival, Backlog
from asapd.sources.remote.ros.subscriber import Subscriber
from asapd.sources.remote.ros.topics import Topics

with importing_ros1():
    import rosgraph
    import rospy

_READ_BYTES = 2**20
_MASTER_INTERVAL = 1.0
_MASTER_PATIENCE = 3.0


class Ros1Subscriber(Subscriber):
    def __init__(self, topics: Topics, backlog: Backlog) -> None:
        self._topics, self._backlog = topics, backlog
        self._subscribers: dict[str, Any] = {}
        self._master_pid: int | None = None  # None while it does not answer
        self._known_to: int | None = None
        self._next_question = 0.0
        socket.setdefaulttimeout(_MASTER_PATIENCE)

    def look(self) -> str | None:
        events = self._subscribers.get("events")
        if events and any(not connection.done for connection in events.impl.connections):
            return None  # it needs no master for that
        if time.monotonic() >= self._next_question:
            self._next_question = time.monotonic() + _MASTER_INTERVAL
            self._ask_master()
        if self._master_pid is None:
            uri = rosgraph.get_master_uri()
            return f"no ROS master at {uri}: start roscore, or set ROS_MASTER_URI"
        return f"nothing publishes {self._topics['events']}"

    def close(self) -> None:
        rospy.signal_shutdown("the daemon has stopped")

    def _ask_master(self) -> None:
        try:
            self._master_pid = rosgraph.Master("/asapd").getPid()
        except (OSError, ValueError, rosgraph.MasterException):
            self._master_pid = None
            return
        if self._known_to is None:
            rospy.init_node(
                "asapd", [], True, disable_rostime=True, disable_rosout=True, disable_signals=True
            )
        if self._known_to != self._master_pid:  # a new master knows nothing of its forerunner's
            self._known_to = self._master_pid
            for subscriber in self._subscribers.values():
                subscriber.unregister()
            self._subscribers = {
                role: rospy.Subscriber(
                    topic, rospy.AnyMsg, self._hear, role, buff_size=_READ_BYTES, tcp_nodelay=True
                )
                for role, topic in self._topics.items()
            }

    def _hear(self, message: Any, role: str) -> None:
        header = message._connection_header
        definition = header.get("message_definition", "")
        # A node that starts again has its old name, so each connection gets a mark of its own.
        publisher = header.setdefault("asapd", object())
        self._backlog.put(Arrival(role, message._buff, time.monotonic(), definition, publisher))
