"""ROS 1 and ROS 2 bags, with the IMU and the frames of the camera whose events are chosen."""

import itertools
import posixpath
import struct
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from asapd.base.chunk import Chunk
from asapd.formats.bags.definitions import is_readable
from asapd.formats.bags.event_messages import EventDecoder, UnknownEncoding, event_decoder
from asapd.formats.bags.parts import Bag
from asapd.formats.bags.sensor_messages import decode_image, decode_imu
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.merge import reorder

_Decode = Callable[[bytes], Chunk]

# A topic with no definition is tried on its first messages, unless it is of one of ROS's own types.
_MESSAGES_TRIED = 8
_STANDARD_PACKAGES = (
    *("diagnostic_msgs", "geometry_msgs", "nav_msgs", "rcl_interfaces", "rosbag2_interfaces"),
    *("rosgraph_msgs", "sensor_msgs", "std_msgs", "tf2_msgs", "visualization_msgs"),
)


def open_file(file: RecordingFile) -> Contents:
    bag = Bag(file)
    makers = {name: make for name in sorted(bag.topics) if (make := _recognise(file, bag, name))}
    # With the mono encoding, triggers come in the same type of message, on a topic of their own.
    triggers = [
        name
        for name in makers
        if "trig" in name.lower() and _probe(file, bag, name, makers[name]()) == "trigger"
    ]
    choices = {name: name for name in makers if name not in triggers}
    if not choices:
        raise file.error(
            "it has no topic with the fields of dvs_msgs or event_camera_msgs events; record one"
        )
    topic = file.choose("event topics", choices)
    probe = makers[topic]()
    if _probe(file, bag, topic, probe) is None:
        raise file.error(f"{topic} has no readable message; check that the camera was publishing")
    others = _other_topics(file, bag, topic, probe.has_sensor_time)
    if beside := [name for name in triggers if posixpath.dirname(name) == posixpath.dirname(topic)]:
        others["triggers"] = beside[0]
    streams = dict.fromkeys(("events", *others, *["triggers"][: probe.encoding == "evt3"]))

    def read() -> Iterator[Chunk]:
        events = makers[topic]()
        decoders: dict[str, _Decode] = {topic: events.decode}
        if "imu" in others:
            decoders[others["imu"]] = partial(decode_imu, is_cdr=bag.is_cdr)
        if "frames" in others:
            decoders[others["frames"]] = partial(decode_image, is_cdr=bag.is_cdr, warn=file.warn)
        if "triggers" in others:
            decoders[others["triggers"]] = makers[others["triggers"]]().decode
        chunks = _chunks(file, bag, topic, events, decoders)
        return reorder(chunks) if others else chunks

    return Contents(f"{bag.name} ({probe.encoding})", probe.resolution, tuple(streams), read)


def _recognise(file: RecordingFile, bag: Bag, name: str) -> Callable[[], EventDecoder] | None:
    """What makes a fresh decoder for the topic, if it is one of events."""
    type_, definition = bag.topics[name]
    if type_.partition("/")[0] in _STANDARD_PACKAGES:
        return None
    samples: Iterable[bytes | None] = [None]
    if not definition.strip() or ("event" in definition.lower() and not is_readable(definition)):
        samples = (data for _, data, _ in itertools.islice(bag.messages([name]), _MESSAGES_TRIED))
    for sample in samples:
        if decoder := event_decoder(definition, sample, bag.is_cdr, file.warn):
            return decoder.afresh
    return None


def _probe(file: RecordingFile, bag: Bag, topic: str, decoder: EventDecoder) -> str | None:
    """Decodes the first whole message, and gives its encoding."""
    for _, data, _ in bag.messages([topic]):
        try:
            decoder.decode(data)
        except UnknownEncoding as error:
            raise file.error(str(error)) from error
        except ValueError:
            continue
        return decoder.encoding
    return None


def _chunks(
    file: RecordingFile, bag: Bag, topic: str, events: EventDecoder, decoders: dict[str, _Decode]
) -> Iterator[Chunk]:
    """A hole is marked on the next events, or at the end if there are none."""
    after_gap = False
    for name, data, progress in bag.messages(decoders):
        if name is None:
            events.note_loss()
            after_gap = True
            continue
        try:
            chunk = decoders[name](data)
        except (ValueError, struct.error, UnknownEncoding):
            file.warn(f"damaged messages of {name} are left out")
            after_gap = True
            continue
        chunk.progress = progress
        if name == topic:
            chunk.after_gap, after_gap = chunk.after_gap or after_gap, False
        yield chunk
    if after_gap:
        yield Chunk(progress=1.0, after_gap=True)


def _other_topics(
    file: RecordingFile, bag: Bag, events: str, has_sensor_time: bool
) -> dict[str, str]:
    """The topic of each other stream, from the namespace of the events."""
    namespace = posixpath.dirname(events)
    types = {name: topic.type for name, topic in bag.topics.items()}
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
