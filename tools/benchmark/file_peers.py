"""Long files, and the other libraries' ways to read them whole or a window at a time."""

import bisect
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import dv_processing as dv
import evt3
import faery
import h5py
import numpy as np
from rosbags import rosbag1
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from asap_client import EVENT_DTYPE
from asap_client._protocol import Records
from asapd.base.arrays import join_events
from asapd.base.chunk import Chunk, Recording
from asapd.base.records import make_events
from asapd.formats import open_recording
from asapd.formats.aedat import aedat4_writer
from asapd.formats.prophesee.header import parse_header
from asapd.formats.writers import WRITERS

Window = Callable[[int, int], Any]

_SIZE, _MESSAGE = (640, 480), 5000
_TIME_HIGH = 8
_PACKET = "event_camera_msgs/msg/EventPacket"
_STORE = get_typestore(Stores.ROS1_NOETIC)
_STORE.register(
    get_types_from_msg(
        "std_msgs/Header header\nuint32 height\nuint32 width\nuint64 seq\nuint64 time_base\n"
        "string encoding\nbool is_bigendian\nuint8[] events",
        _PACKET,
    )
)


def _events(count: int) -> Iterator[Records]:
    random = np.random.default_rng(0)
    for first in range(0, count, _MESSAGE):
        x, y, p = (random.integers(0, side, _MESSAGE) for side in (*_SIZE, 2))
        yield make_events(np.arange(first, first + _MESSAGE) + 1, x, y, p)


def write_noise(path: Path, count: int) -> None:
    """At a million events a second."""
    if path.suffix == ".bag":
        _write_bag(path, count)
        return
    with path.open("w+b") as file:
        writer = WRITERS[path.suffix](file, Recording("", _SIZE, ("events",), lambda *_: iter(())))
        for events in _events(count):
            writer.write(Chunk(events))
        writer.finish()


def _write_bag(path: Path, count: int) -> None:
    """In the mono encoding, which numpy can decode."""
    types: Any = _STORE.types
    header = types["std_msgs/msg/Header"](0, types["builtin_interfaces/msg/Time"](0, 0), "")
    with rosbag1.Writer(path) as bag:
        topic = bag.add_connection("/events", _PACKET, typestore=_STORE)
        for number, events in enumerate(_events(count)):
            t, x, y, p = (events[name].astype("<u8") for name in "txyp")
            words, base = p << 63 | y << 48 | x << 32 | (t - t[0]) * 1000, int(t[0]) * 1000
            fields = (*_SIZE[::-1], number, base, "mono", False, words.view(np.uint8))
            bag.write(topic, base, _STORE.serialize_ros1(types[_PACKET](header, *fields), _PACKET))


def _dv_processing(path: Path) -> Window:
    file = dv.io.MonoCameraRecording(str(path))
    return lambda start, end: file.getEventsTimeRange(start, end).numpy()


def _h5py(path: Path) -> Window:
    file = h5py.File(path)
    index, offset = file["ms_to_idx"][:], file["t_offset"][()]
    t, *others = (file["events"][name] for name in "txyp")

    def window(start: int, end: int) -> Records:
        first, after = map(int, index[[(start - offset) // 1000, (end - offset) // 1000 + 1]])
        times = t[first:after] + offset
        low, high = np.searchsorted(times, (start, end))
        return make_events(times[low:high], *(each[first + low : first + high] for each in others))

    return window


def _numpy(path: Path) -> Window:
    events = np.asarray(np.load(path, mmap_mode="r"))

    def window(start: int, end: int) -> Records:
        first, after = (bisect.bisect_left(events["t"], time) for time in (start, end))
        return events[first:after].copy()

    return window


def _rosbags(path: Path) -> Window:
    bag = rosbag1.Reader(path)
    bag.open()

    def window(start: int, end: int) -> Records:
        parts = []
        for *_, data in bag.messages(start=(start - _MESSAGE) * 1000, stop=end * 1000):
            message: Any = _STORE.deserialize_ros1(data, _PACKET)
            words = message.events.view([("ns", "<u4"), ("x", "<u2"), ("y", "<u2")])
            t = (words["ns"].astype(np.int64) + message.time_base) // 1000
            events = make_events(t, words["x"], words["y"] & 0x7FFF, words["y"] >> 15)
            parts.append(events[slice(*np.searchsorted(t, (start, end)))].view(np.uint8))
        return np.concatenate(parts).view(EVENT_DTYPE)

    return window


WINDOW_READERS = {
    ".aedat4": ("dv-processing", _dv_processing),
    ".h5": ("h5py", _h5py),
    ".npy": ("numpy", _numpy),
    ".bag": ("rosbags", _rosbags),
}


def count_by_faery(path: Path) -> int:
    return sum(len(events) for events in faery.events_stream_from_file(path))


def count_by_evt3(path: Path) -> int:
    # Small batches stay in the cache, and are its quickest way.
    return sum(len(events) for events in evt3.decode_file_batches(str(path), 1 << 16))


def repeat_raw(original: Path, path: Path, events: float) -> None:
    recording, data = open_recording(original), original.read_bytes()
    name, (width, height) = recording.format.split()[1], recording.resolution
    word, bits = ("<u2", 12) if name == "EVT3" else ("<u4", 28)
    words = np.frombuffer(data[parse_header(data).size :], word).copy()
    is_high, mask = words >> bits == _TIME_HIGH, (1 << bits) - 1
    span = int(words[is_high][-1] - words[is_high][0]) + 1
    with path.open("wb") as file:
        file.write(f"% evt {name[-1]}.0\n% format {name};height={height};width={width}\n".encode())
        file.write(b"% end\n")
        for _ in range(int(events / sum(len(chunk.events) for chunk in recording.read())) + 1):
            file.write(words.data)
            words[is_high] = _TIME_HIGH << bits | (words[is_high] + span) & mask


def repeat_aedat4(original: Path, path: Path, events: float, interval: int) -> None:
    """With its IMU samples and frames, in packets of `interval` microseconds."""
    recording = open_recording(original)
    chunks = list(recording.read())
    streams = {
        "events": join_events([chunk.events for chunk in chunks]),
        "imu": np.concatenate([chunk.imu for chunk in chunks]),
    }
    frames = [frame for chunk in chunks for frame in chunk.frames]
    first, last = streams["events"]["t"][[0, -1]].tolist()
    span = ((last - first) // interval + 1) * interval
    camera = aedat4_writer.Camera("camera", recording.resolution, ("events", "imu", "frames"))
    with path.open("wb") as file:
        file.write(aedat4_writer.header(camera))
        for shift in range(0, span * (int(events / len(streams["events"])) + 1), span):
            packets = [aedat4_writer.frame_packet(replace(f, t=f.t + shift)) for f in frames]
            for name, records in streams.items():
                edges = range(first + shift, first + shift + span, interval)
                for part in np.split(records, np.searchsorted(records["t"], edges)):
                    packets += aedat4_writer.record_packets(name, part)
                records["t"] += span
            for packet in sorted(packets, key=lambda packet: packet.latest):
                number = camera.streams.index(packet.stream)
                file.write(aedat4_writer.PACKET_HEADER.pack(number, len(packet.body)) + packet.body)
