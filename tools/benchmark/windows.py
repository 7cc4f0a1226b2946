"""A random window through `asapd.open`, and through each format's own library."""

import bisect
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

import dv_processing as dv
import h5py
import numpy as np
from rosbags import rosbag1
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

import asapd
from asap_client import EVENT_DTYPE
from asap_client._protocol import Records
from asapd.base.chunk import Chunk, Recording
from asapd.base.logs import quieten
from asapd.base.records import make_events
from asapd.base.text import amount, duration
from asapd.formats.writers import WRITERS
from tools.results import Result

Window = Callable[[int, int], Any]

_SIZE, _LENGTH, _MESSAGE = (640, 480), 50_000, 5000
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


def _write(path: Path, count: int) -> None:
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


_LIBRARIES = {".aedat4": _dv_processing, ".h5": _h5py, ".npy": _numpy, ".bag": _rosbags}


def _row(path: Path, count: int, repeats: int) -> list[str]:
    _write(path, count)
    began = time.perf_counter()
    with asapd.open(path) as recording:
        opening = time.perf_counter() - began
        library = _LIBRARIES[path.suffix]
        times: dict[Window, list[float]] = {recording.events: [], library(path): []}
        for start in np.random.default_rng(1).integers(1, count - 2 * _LENGTH, repeats).tolist():
            for window, taken in times.items():
                began = time.perf_counter()
                events = window(start, start + _LENGTH)
                taken.append(time.perf_counter() - began)
                assert len(events) == _LENGTH
    path.unlink()
    ours, theirs = map(median, times.values())
    name = library.__name__[1:].replace("_", "-")
    figures = map(duration, (opening, ours, theirs))
    return [f"`{path.suffix}`, {name}", amount(count), *figures, f"{ours / theirs:.2f}"]


def windows(scale: float) -> Result:
    quieten("asapd")
    counts = (5_000_000, 100_000_000) if scale == 1 else (1_000_000,)
    rows = [["File and library", "Events", "Opening", "`asapd.open`", "The library", "Ratio"]]
    with tempfile.TemporaryDirectory() as folder:
        for ending in _LIBRARIES:
            path = Path(folder, f"events{ending}")
            rows += [_row(path, count, round(200 * scale)) for count in counts]
    return Result([rows])
