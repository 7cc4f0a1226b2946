"""ROS 1 and ROS 2 bags, with the IMU and the frames of the camera whose events are chosen."""

import posixpath
import re
import struct
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from asapd.base.chunk import Chunk
from asapd.formats.bags import messages
from asapd.formats.bags.containers import Container, Message
from asapd.formats.bags.mcap import Mcap
from asapd.formats.bags.ros1 import Ros1Bag
from asapd.formats.bags.sqlite import SqliteBag
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.merge import reorder

_Decoders = dict[str, Callable[[messages.Fields], Chunk]]

_CONTAINERS: dict[bytes, Callable[[RecordingFile, Path], Container]] = {
    b"#ROSBAG V2.0\n": Ros1Bag,
    b"\x89MCAP0\r\n": Mcap,
    b"SQLite format 3\0": SqliteBag,
}


def open_file(file: RecordingFile) -> Contents:
    parts = _open_parts(file)
    types = {
        topic: type_.replace("/msg/", "/")
        for part in parts
        for topic, type_ in part.topics().items()
    }
    choices = {topic: topic for topic in sorted(types) if types[topic] in messages.EVENT_TYPES}
    if not choices:
        raise file.error("it has no topic of dvs_msgs or event_camera_msgs events; record one")
    topic = file.choose("event topics", choices)

    def chunks(decoders: _Decoders) -> Iterator[Chunk]:
        for name, data, progress in _all_messages(parts, decoders):
            try:
                chunk = decoders[name](messages.Fields(data, parts[0].is_cdr))
            except (ValueError, struct.error):
                file.warn(f"damaged messages of {name} are left out")
                continue
            chunk.progress = progress
            yield chunk

    probe = messages.EventDecoder(file, types[topic])
    if next(chunks({topic: probe.decode}), None) is None:
        raise file.error(f"{topic} has no readable message; check that the camera was publishing")
    others = _other_topics(file, topic, types, probe.has_sensor_time)
    streams = ("events", *others, *(["triggers"] if probe.encoding == "evt3" else []))

    def read() -> Iterator[Chunk]:
        decoders: _Decoders = {topic: messages.EventDecoder(file, types[topic]).decode}
        if not others:
            return chunks(decoders)
        if "imu" in others:
            decoders[others["imu"]] = messages.decode_imu
        if "frames" in others:
            decoders[others["frames"]] = lambda fields: messages.decode_image(file, fields)
        return reorder(chunks(decoders))

    return Contents(f"{parts[0].name} ({probe.encoding})", probe.resolution, streams, read)


def _open_parts(file: RecordingFile) -> list[Container]:
    if not file.path.is_dir():
        if container := _open_container(file, file.path):
            return [container]
        if file.path.name != "metadata.yaml":
            raise file.error("only version 2.0 of ROS 1 bags is read; run rosbag fix on it")
    # metadata.yaml is written last, so a power cut leaves none. The parts are numbered in order.
    folder = file.path if file.path.is_dir() else file.path.parent
    paths = [path for path in folder.iterdir() if path.suffix in (".mcap", ".db3")]
    if not paths and any(folder.glob("*.zstd")):
        raise file.error("its files are compressed whole; run unzstd on them first")
    bags: dict[str, list[Path]] = {}
    for path in sorted(paths, key=lambda path: (len(path.name), path.name)):
        bags.setdefault(re.sub(r"_\d+$", "", path.stem) + path.suffix, []).append(path)
    if len(bags) > 1:
        raise file.error(f"it holds {len(bags)} bags ({', '.join(bags)}); name one file")
    parts = []
    for path in next(iter(bags.values()), []):
        if container := _open_container(file, path):
            parts.append(container)
        else:
            file.warn(f"{path.name} is empty or damaged and is left out")
    if not parts:
        raise file.error("it is a folder with no ROS 2 bag in it; name a recording")
    return parts


def _open_container(file: RecordingFile, path: Path) -> Container | None:
    with path.open("rb") as source:
        start = source.read(16)
    kinds = (kind for magic, kind in _CONTAINERS.items() if start.startswith(magic))
    return next((kind(file, path) for kind in kinds), None)


def _all_messages(parts: list[Container], topics: Collection[str]) -> Iterator[Message]:
    for number, part in enumerate(parts):
        for topic, data, progress in part.messages(topics):
            yield topic, data, (number + progress) / len(parts)


def _other_topics(
    file: RecordingFile, events: str, types: dict[str, str], has_sensor_time: bool
) -> dict[str, str]:
    """The topic of each other stream, from the namespace of the events."""
    namespace = posixpath.dirname(events)
    found = {}
    for stream, type_, usual in (
        ("imu", "sensor_msgs/Imu", "imu"),
        ("frames", "sensor_msgs/Image", "image_raw"),
    ):
        topics = [t for t in types if types[t] == type_ and posixpath.dirname(t) == namespace]
        if posixpath.join(namespace, usual) in topics:
            topics = [posixpath.join(namespace, usual)]
        if topics and has_sensor_time:
            file.note(f"{', '.join(topics)} is left out: it is not on the clock of the events")
        elif len(topics) > 1:
            file.note(f"{', '.join(topics)} are left out: any of them could be the camera's")
        elif topics:
            found[stream] = topics[0]
    return found
