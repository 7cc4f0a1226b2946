"""ROS 1 and ROS 2 bags, with the chosen camera's IMU, frames and calibration."""

import itertools
import posixpath
import struct
from collections.abc import Callable, Iterator
from functools import partial

from asapd.base.chunk import Chunk
from asapd.formats.bags.companions import camera_info, colour_filter, other_topics
from asapd.formats.bags.containers import Message
from asapd.formats.bags.definitions import is_readable
from asapd.formats.bags.event_messages import EventDecoder, UnknownEncoding, event_decoder
from asapd.formats.bags.parts import Bag
from asapd.formats.bags.seeking import BagIndex
from asapd.formats.bags.sensor_messages import decode_image, decode_imu
from asapd.formats.file import Contents, RecordingFile
from asapd.formats.merge import reorder
from asapd.formats.message_size import TooManyEvents

_Decode = Callable[[bytes], Chunk]

# A topic with no definition is tried on its first messages, unless it is of one of ROS's own types.
_MESSAGES_TRIED = 8
_MOST_TOPICS_TRIED = 500  # each may take a pass over the file
_STANDARD_PACKAGES = (
    *("diagnostic_msgs", "geometry_msgs", "nav_msgs", "rcl_interfaces", "rosbag2_interfaces"),
    *("rosgraph_msgs", "sensor_msgs", "std_msgs", "tf2_msgs", "visualization_msgs"),
)


def open_file(file: RecordingFile) -> Contents:
    bag = Bag(file)
    makers = _event_topics(file, bag)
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
    others = other_topics(file, bag, topic, choices, probe.has_sensor_time)
    if beside := [name for name in triggers if posixpath.dirname(name) == posixpath.dirname(topic)]:
        others["triggers"] = beside[0]
    streams = dict.fromkeys(("events", *others, *["triggers"][: probe.encoding == "evt3"]))

    topics = {name: others.get(name, topic) for name in streams}

    def decode(names: list[str], blocks: range | None, events: EventDecoder) -> Iterator[Chunk]:
        decoders: dict[str, _Decode] = {topic: events.decode}
        if "imu" in others:
            decoders[others["imu"]] = partial(decode_imu, is_cdr=bag.is_cdr)
        if "frames" in others:
            decoders[others["frames"]] = partial(decode_image, is_cdr=bag.is_cdr, warn=file.warn)
        if "triggers" in others:
            decoders[others["triggers"]] = makers[others["triggers"]]().decode
        return _chunks(file, bag.messages(names, blocks), topic, events, decoders)

    def index() -> BagIndex:
        return BagIndex(file, bag, topics, probe, decode)

    def read(start: int | None = None) -> Iterator[Chunk]:
        blocks, events = (None, probe.afresh()) if start is None else index().read_from(start)
        chunks = decode([*topics.values()], blocks, events)
        return reorder(chunks) if others else chunks

    calibration = camera_info(file, bag, topic)
    size = probe.resolution
    if calibration and not (size or file.options.resolution or file.options.calibrated_size):
        size = _size_if_it_fits(calibration.resolution, read())
    return Contents(
        f"{bag.name} ({probe.encoding})",
        size,
        tuple(streams),
        read,
        read_from=read,
        index=index,
        calibration=calibration,
        colour_filter=colour_filter(bag, topic, others.get("frames")),
    )


def _size_if_it_fits(size: tuple[int, int], chunks: Iterator[Chunk]) -> tuple[int, int] | None:
    """A camera_info may be another camera's, which is no reason to refuse the bag."""
    for chunk in itertools.islice(
        (chunk for chunk in chunks if len(chunk.events)), _MESSAGES_TRIED
    ):
        if chunk.events["x"].max() >= size[0] or chunk.events["y"].max() >= size[1]:
            return None
    return size


def _event_topics(file: RecordingFile, bag: Bag) -> dict[str, Callable[[], EventDecoder]]:
    """What makes a fresh decoder for each."""
    names: dict[str, list[str]] = {}  # by their definition, which many may share
    for name, (type_, definition) in bag.topics.items():
        if type_.partition("/")[0] not in _STANDARD_PACKAGES:
            names.setdefault(definition, []).append(name)
    makers: dict[str, Callable[[], EventDecoder]] = {}
    undefined = []
    for definition, alike in names.items():
        if not definition.strip() or (
            "event" in definition.lower() and not is_readable(definition)
        ):
            undefined += alike
        elif decoder := event_decoder(definition, None, bag.is_cdr, file.warn):
            makers |= dict.fromkeys(alike, decoder.afresh)
    if len(undefined) > _MOST_TOPICS_TRIED:
        raise file.past_limit(f"it has over {_MOST_TOPICS_TRIED} topics of unknown types")
    for name in undefined:
        for _, data, _ in itertools.islice(bag.messages([name]), _MESSAGES_TRIED):
            if decoder := event_decoder(None, data, bag.is_cdr, file.warn):
                makers[name] = decoder.afresh
                break
    return dict(sorted(makers.items()))


def _probe(file: RecordingFile, bag: Bag, topic: str, decoder: EventDecoder) -> str | None:
    """Decodes the first whole message, and gives its encoding."""
    for _, data, _ in bag.messages([topic]):
        try:
            decoder.decode(data)
        except UnknownEncoding as error:
            raise file.error(str(error)) from error
        except TooManyEvents as error:
            raise file.past_limit(str(error)) from error
        except ValueError:
            continue
        return decoder.encoding
    return None


def _chunks(
    file: RecordingFile,
    messages: Iterator[Message],
    topic: str,
    events: EventDecoder,
    decoders: dict[str, _Decode],
) -> Iterator[Chunk]:
    """A hole is marked on the next events, or at the end if there are none."""
    after_gap = False
    for name, data, progress in messages:
        if name is None:
            events.note_loss()
            after_gap = True
            continue
        try:
            chunk = decoders[name](data)
        except TooManyEvents as error:
            raise file.past_limit(str(error)) from error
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
