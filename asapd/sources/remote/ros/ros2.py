"""ROS 2, through rclpy. It can subscribe only to a type that is installed."""

import importlib
import os
import re
import threading
import time
from typing import Any, NamedTuple

from asapd.base.errors import UserError
from asapd.links.ros.libraries import importing_ros2
from asapd.sources.remote.ros.backlog import Arrival, Backlog
from asapd.sources.remote.ros.subscriber import Subscriber
from asapd.sources.remote.ros.topics import Topics

with importing_ros2():
    import rclpy
    import rclpy.executors
    import rclpy.signals
    import rclpy.subscription
    from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

_QUEUE_LENGTH = 1000
_NUMBER_NAMES = {"boolean": "bool", "float": "float32", "double": "float64"}


class _Offer(NamedTuple):
    type: str
    is_reliable: bool
    is_latched: bool


class Ros2Subscriber(Subscriber):
    def __init__(self, topics: Topics, backlog: Backlog) -> None:
        self._topics, self._backlog = topics, backlog
        try:
            rclpy.init(args=[], signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
            self._node = rclpy.create_node(
                f"asapd_{os.getpid()}", enable_rosout=False, start_parameter_services=False
            )
            for topic in topics.values():
                self._node.get_publishers_info_by_topic(topic)  # refuses a bad name
        except Exception as error:  # rclpy's have no common class
            raise UserError(f"ROS 2 cannot start: {str(error).splitlines()[0]}") from error
        self._offers: dict[str, _Offer] = {}
        self._subscriptions: dict[str, Any] = {}
        self._executor = rclpy.executors.SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._is_closing = False
        self._trouble = self._follow("events", topics["events"])
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def look(self) -> str | None:
        if not self._listener.is_alive():
            raise UserError("rclpy has stopped")
        return self._trouble

    def close(self) -> None:
        self._is_closing = True
        self._listener.join()
        self._node.destroy_node()
        rclpy.shutdown()

    def _listen(self) -> None:
        while not self._is_closing:
            troubles = {role: self._follow(role, topic) for role, topic in self._topics.items()}
            self._trouble = troubles["events"]
            until = time.monotonic() + 0.1
            while (left := until - time.monotonic()) > 0:
                self._executor.spin_once(timeout_sec=left)

    def _follow(self, role: str, topic: str) -> str | None:
        if not (publishers := self._node.get_publishers_info_by_topic(topic)):
            return f"nothing publishes {topic}"
        # Asking for more than a publisher offers gets nothing, and for less loses large messages.
        profiles = [publisher.qos_profile for publisher in publishers]
        offer = _Offer(
            publishers[0].topic_type,
            all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in profiles),
            role == "camera_info"
            and all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in profiles),
        )
        if offer != self._offers.get(role):
            self._offers[role] = offer
            self._subscribe(role, topic, offer)
        if role not in self._subscriptions:
            return f"{topic} has the type {offer.type}, which is not installed: source its package"
        return None

    def _subscribe(self, role: str, topic: str, offer: _Offer) -> None:
        if role in self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop(role))
        try:
            kind = _message_class(offer.type)
            definition = definition_of(kind)
        except (ImportError, AttributeError):
            return
        qos = QoSProfile(depth=_QUEUE_LENGTH)
        if not offer.is_reliable:
            qos.reliability = ReliabilityPolicy.BEST_EFFORT
        if offer.is_latched:
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL

        def hear(data: bytes, info: dict[str, Any]) -> None:
            publisher, number = info.get("publisher_gid"), info.get("publication_sequence_number")
            arrived = time.monotonic()
            is_anonymous = publisher is None and self._node.count_publishers(topic) > 1
            self._backlog.put(
                Arrival(role, data, arrived, definition, publisher, number, is_anonymous)
            )

        gives_info = hasattr(rclpy.subscription.Subscription, "CallbackType")  # Humble does not
        self._subscriptions[role] = self._node.create_subscription(
            kind, topic, hear if gives_info else lambda data: hear(data, {}), qos, raw=True
        )


def _message_class(name: str) -> Any:
    package, *_, message = name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), message)


def definition_of(kind: Any) -> str:
    """The text that a bag would hold for this class of message."""
    included: dict[str, str] = {}

    def line(name: str, type_: str) -> str:
        if sequence := re.fullmatch(r"sequence<(.+?)(, *\d+)?>", type_):
            type_ = f"{sequence[1]}[]"
        element, bracket, rest = re.sub(r"<\d+>", "", type_).partition("[")
        if "/" in element and element not in included:
            included[element] = body(_message_class(element))
        return f"{_NUMBER_NAMES.get(element, element)}{bracket}{rest} {name}"

    def body(kind: Any) -> str:
        return "\n".join(line(*field) for field in kind.get_fields_and_field_types().items())

    main = body(kind)
    return "\n===\n".join([main, *(f"MSG: {name}\n{text}" for name, text in included.items())])
