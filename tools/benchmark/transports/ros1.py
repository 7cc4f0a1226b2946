"""rospy, with one message object for each event. The sender has made them beforehand."""

import sys
from pathlib import Path
from time import monotonic_ns
from typing import Any

import numpy as np

from asap_client import EVENT_DTYPE
from asap_client._protocol import Records
from asapd.apps.bridges.ros.ros1 import EVENT_ARRAY_DEFINITION

from ..stage import wait_until
from . import Arrived, Send

_ARRAY = "dvs_msgs/EventArray"


def _join(folder: Path) -> tuple[Any, dict[str, Any]]:
    import genpy.dynamic
    import rosgraph
    import rospy

    wait_until(rosgraph.is_master_online)
    rospy.init_node("benchmark", argv=[], anonymous=True, disable_signals=True)
    sys.dont_write_bytecode = True
    return rospy, genpy.dynamic.generate_dynamic(_ARRAY, EVENT_ARRAY_DEFINITION)


def sender(folder: Path, events: Records) -> Send:
    rospy, kinds = _join(folder)
    message = kinds[_ARRAY]()
    for t, x, y, p in events.tolist():
        message.events.append(kinds["dvs_msgs/Event"](x, y, rospy.Time(0, t * 1000), bool(p)))
    publisher = rospy.Publisher("events", kinds[_ARRAY], queue_size=0, tcp_nodelay=True)
    publisher.impl.queue_size = None  # writes at once, with no thread between
    wait_until(publisher.get_num_connections)

    def send() -> int:
        began = monotonic_ns()
        publisher.publish(message)
        return began

    return send


def receiver(folder: Path, size: int, arrived: Arrived) -> None:
    def on_message(message: Any) -> None:
        rows = [
            (each.ts.to_nsec() // 1000, each.x, each.y, each.polarity) for each in message.events
        ]
        arrived(np.array(rows, EVENT_DTYPE))

    rospy, kinds = _join(folder)
    rospy.Subscriber("events", kinds[_ARRAY], on_message, buff_size=2**22, tcp_nodelay=True)
    rospy.spin()
