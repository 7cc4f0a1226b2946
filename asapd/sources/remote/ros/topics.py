"""Which topics a SOURCE such as ros1:/dvs/events,imu=/dvs/imu names."""

import re

from asapd.base.errors import UserError

Topics = dict[str, str]  # by what each carries: events, or a key of TYPES

TYPES = {
    "imu": "sensor_msgs/Imu",
    "frames": "sensor_msgs/Image",
    "camera_info": "sensor_msgs/CameraInfo",
}


def parse_topics(version: int, address: str) -> Topics:
    first, *others = address.split(",")
    topics = {"events": first.strip()}
    for other in others:
        role, _, topic = (part.strip() for part in other.partition("="))
        if role not in TYPES or role in topics:
            usage = ", ".join(f"{role}=/TOPIC" for role in TYPES)
            raise UserError(f"ros{version}:{address}: expected {usage} once each, not {other!r}")
        topics[role] = topic
    for topic in topics.values():
        if not re.fullmatch(r"/?[A-Za-z_]\w*(/\w+)*", topic, re.ASCII):
            raise UserError(f"{topic!r} is no topic's name: use ros{version}:/camera/events")
    return {role: "/" + topic.lstrip("/") for role, topic in topics.items()}
