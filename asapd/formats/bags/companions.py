"""Finds what else a bag has of the camera whose events are chosen."""

import itertools
import struct
from collections.abc import Collection, Iterator
from contextlib import suppress
from posixpath import dirname, join

from asap_client import Calibration
from asapd.formats.bags.parts import Bag
from asapd.formats.bags.sensor_messages import colour_filter_of, decode_camera_info
from asapd.formats.calibration.values import make_calibration
from asapd.formats.file import RecordingFile

_MESSAGES_SEARCHED = 20_000  # of events, so that a silent topic costs no pass over a long bag
_MESSAGES_TRIED = 8  # past damaged ones


def other_topics(
    file: RecordingFile, bag: Bag, events: str, cameras: Collection[str], has_sensor_time: bool
) -> dict[str, str]:
    """The topic of each other stream. `cameras` are all the topics of events."""
    candidates = {
        "imu": _beside(bag, events, "sensor_msgs/Imu", "imu")
        or _imus_elsewhere(file, bag, events, cameras),
        "frames": _beside(bag, events, "sensor_msgs/Image", "image_raw"),
    }
    found = {}
    for stream, topics in candidates.items():
        if topics and has_sensor_time:
            file.note(f"{', '.join(topics)} is left out: it is not on the clock of the events")
        elif topic := _only(file, topics):
            found[stream] = topic
            if dirname(topic) != dirname(events):
                file.note(f"its only IMU, {topic}, is taken for the camera's")
    return found


def camera_info(file: RecordingFile, bag: Bag, events: str) -> Calibration | None:
    topic = _only(file, _beside(bag, events, "sensor_msgs/CameraInfo", "camera_info"))
    if topic is None:
        return None
    problem = "it has no whole message near the start"
    for data in _first_messages(bag, events, topic):
        with suppress(ValueError, struct.error):
            fields = decode_camera_info(data, bag.is_cdr)
            try:
                return make_calibration(fields)
            except ValueError as error:
                problem = str(error)
    # Not a warning: a driver with no calibration publishes zeros.
    file.note(f"{topic} is left out: {problem}")
    return None


def colour_filter(bag: Bag, events: str, frames: str | None) -> str | None:
    for data in _first_messages(bag, events, frames) if frames else ():
        with suppress(ValueError, struct.error):
            return colour_filter_of(data, bag.is_cdr)
    return None


def _beside(bag: Bag, events: str, type_: str, usual: str) -> list[str]:
    """The topics of a type in the namespace of the events, or just the one with the usual name."""
    topics = [name for name in _of_type(bag, type_) if dirname(name) == dirname(events)]
    preferred = join(dirname(events), usual)
    return [preferred] if preferred in topics else topics


def _imus_elsewhere(
    file: RecordingFile, bag: Bag, events: str, cameras: Collection[str]
) -> list[str]:
    topics = _of_type(bag, "sensor_msgs/Imu")
    others = {dirname(name) for name in cameras if not events.startswith(join(dirname(name), ""))}
    if topics and all(dirname(name) in others for name in topics):
        file.note(f"{', '.join(topics)} is left out: it is another camera's")
        return []
    return topics


def _of_type(bag: Bag, type_: str) -> list[str]:
    return [name for name, topic in bag.topics.items() if topic.type == type_]


def _only(file: RecordingFile, topics: list[str]) -> str | None:
    if len(topics) > 1:
        file.note(f"{', '.join(topics)} are left out: any of them could be the camera's")
    return topics[0] if len(topics) == 1 else None


def _first_messages(bag: Bag, events: str, topic: str) -> Iterator[bytes]:
    early = itertools.islice(bag.messages([events, topic]), _MESSAGES_SEARCHED)
    return itertools.islice((data for name, data, _ in early if name == topic), _MESSAGES_TRIED)
