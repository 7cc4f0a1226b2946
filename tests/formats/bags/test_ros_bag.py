import struct

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from support.recordings import (
    SIZE,
    assert_others_come_first,
    assert_same_events,
    random_events,
    read_whole,
    refusal,
    warnings_in,
)

EVENTS = random_events(600, start=1_700_000_000_000_000)
DEFINITIONS = {
    "dvs_msgs/msg/Event": "uint16 x\nuint16 y\nbuiltin_interfaces/Time ts\nbool polarity",
    "dvs_msgs/msg/EventArray": "std_msgs/Header header\nuint32 height\nuint32 width\n"
    "dvs_msgs/Event[] events",
    "event_camera_msgs/msg/EventPacket": "std_msgs/Header header\nuint32 height\nuint32 width\n"
    "uint64 seq\nuint64 time_base\nstring encoding\nbool is_bigendian\nuint8[] events",
}
KINDS = ["ros1", "sqlite3", "mcap"]


class Bag:
    """Builds messages and writes them with rosbags."""

    def __init__(self, kind):
        self.kind, _, self.compression = kind.partition("+")
        self.store = get_typestore(Stores.ROS1_NOETIC if self.kind == "ros1" else Stores.LATEST)
        for name, definition in DEFINITIONS.items():
            self.store.register(get_types_from_msg(definition, name))
        self.messages = []

    def make(self, type_, *fields):
        return self.store.types[type_.replace("/", "/msg/")](*fields)

    def time(self, t):
        return self.make("builtin_interfaces/Time", t // 10**6, t % 10**6 * 1000)

    def add(self, topic, type_, t, *fields):
        header = self.make("std_msgs/Header", *[0][: self.kind == "ros1"], self.time(t), "cam")
        self.messages.append((topic, self.make(type_, header, *fields)))
        return self

    def add_events(self, events, topic="/dvs/events"):
        for start in range(0, len(events), 100):
            rows = events[start : start + 100].tolist()
            items = [self.make("dvs_msgs/Event", x, y, self.time(t), p > 0) for t, x, y, p in rows]
            self.add(topic, "dvs_msgs/EventArray", rows[0][0], *SIZE[::-1], items)
        return self

    def add_packet(self, encoding, payload, time_base=0, topic="/dvs/events", stamp=0):
        fields = (len(self.messages), time_base, encoding, False, np.frombuffer(payload, "u1"))
        return self.add(topic, "event_camera_msgs/EventPacket", stamp, *SIZE[::-1], *fields)

    def add_mono(self, events):
        t, x, y, p = (events[field].astype("<u8") for field in "txyp")
        words = p << 63 | y << 48 | x << 32 | (t - t[0]) * 1000 + 999
        return self.add_packet("mono", words.tobytes(), int(t[0]) * 1000)

    def add_imu(self, topic, t):
        turn, push = (self.make("geometry_msgs/Vector3", *v) for v in ((1, 2, 3), (4, 5, 6)))
        pose, spread = self.make("geometry_msgs/Quaternion", 0, 0, 0, 1), np.zeros(9)
        return self.add(topic, "sensor_msgs/Imu", t, pose, spread, turn, spread, push, spread)

    def add_camera_info(self, topic="/dvs/camera_info", focal=250.0, size=SIZE):
        matrix = np.array([[focal, 0, 170], [0, focal, 130], [0, 0, 1]])
        matrices = matrix, np.eye(3), np.column_stack([matrix, np.zeros(3)])
        lens = "plumb_bob", np.array([-0.3, 0.1, 0, 0, 0]), *map(np.ravel, matrices)
        region = self.make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        return self.add(topic, "sensor_msgs/CameraInfo", 0, *size[::-1], *lens, 0, 0, region)

    def write(self, path):
        """Gives the file that holds the messages."""
        if self.kind == "ros1":
            writer, serialise = rosbag1.Writer(path), self.store.serialize_ros1
            writer.chunk_threshold = 2000
            if self.compression:
                writer.set_compression(writer.CompressionFormat[self.compression])
        else:
            plugin = rosbag2.StoragePlugin[self.kind.upper()]
            writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
            serialise = self.store.serialize_cdr
            if self.compression:
                mode = rosbag2.CompressionMode[self.compression]
                writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
        with writer:
            connections = {}
            for number, (topic, message) in enumerate(self.messages):
                type_ = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, type_, typestore=self.store)
                writer.write(connections[topic], number, serialise(message, type_))
        return path if self.kind == "ros1" else next(path.glob(f"{path.name}*"))


@pytest.mark.parametrize(
    "kind", [*KINDS, "ros1+BZ2", "ros1+LZ4", "mcap+STORAGE", "sqlite3+MESSAGE"]
)
def test_dvs_msgs_with_the_cameras_imu_and_frames(tmp_path, caplog, kind):
    t = int(EVENTS["t"][150])
    rgb = np.arange(12, dtype="u1")
    bag = Bag(kind).add_events(EVENTS).add_imu("/dvs/imu", t).add_imu("/vehicle/imu", t + 1)
    bag.add("/dvs/image_raw", "sensor_msgs/Image", t, 2, 2, "rgb8", 0, 6, rgb)
    file = bag.write(tmp_path / "bag")
    for path in (file, tmp_path / "bag"):
        whole = read_whole(path)
        assert whole.recording.resolution == SIZE
        assert_same_events(whole.events, EVENTS)
        assert_others_come_first(whole.chunks)
        assert whole.imu["t"].tolist() == [frame.t for frame in whole.frames] == [t]
        assert whole.imu["angular_velocity"].tolist() == [[1, 2, 3]]
        assert whole.imu["acceleration"].tolist() == [[4, 5, 6]]
        np.testing.assert_array_equal(whole.frames[0].image, rgb.reshape(2, 2, 3)[..., ::-1])
    assert not warnings_in(caplog)


@pytest.mark.parametrize("kind", KINDS)
def test_evt3_is_the_same_when_messages_end_at_any_byte(tmp_path, kind):
    words = [0x8001, 0x6005, 0x0003, 0x3810, 0x4001, 0xA001, 0x6006, 0x5001]
    bag = Bag(kind)
    for byte in np.array(words, "<u2").tobytes():
        bag.add_packet("evt3", bytes([byte]))
    whole = read_whole(bag.add_imu("/dvs/imu", 5).write(tmp_path / "bag"))
    assert whole.events.tolist() == [(4101, 16, 3, 1), (4102, 28, 3, 1)]
    assert whole.triggers.tolist() == [(4101, 1, 0)]
    assert whole.recording.streams == ("events", "triggers")  # the IMU is on another clock


def test_libcaer_wraps_inside_a_message(tmp_path):
    payload = struct.pack("<IiIi", 5 << 17 | 6 << 2 | 3, 2**31 - 1, 7 << 17 | 8 << 2 | 1, 2)
    path = Bag("mcap").add_packet("libcaer", payload, 10_999).write(tmp_path / "bag")
    assert read_whole(path).events.tolist() == [(2**31 + 9, 5, 6, 1), (2**31 + 12, 7, 8, 0)]


def test_libcaer_cmp_starts_its_time_afresh_in_each_message(tmp_path):
    first = np.array([0x0001, 0x1002, 0x2009, 0x3804, 0x4010, 0x5081], "<u2").tobytes()
    bag = Bag("mcap").add_packet("libcaer_cmp", first, 1_000_000)
    bag.add_packet("libcaer_cmp", struct.pack("<H", 0x3002), 9_000_000)
    expected = [(5098, 9, 4, 1), (5098, 9, 16, 0), (5098, 9, 23, 0), (9000, 9, 2, 0)]
    assert read_whole(bag.write(tmp_path / "bag")).events.tolist() == expected


def test_two_event_topics_need_a_choice(tmp_path):
    bag = Bag("ros1").add_events(EVENTS, "/left/events").add_events(EVENTS[:7], "/right/events")
    path = bag.write(tmp_path / "bag")
    assert "/left/events, /right/events" in refusal(path)
    assert_same_events(read_whole(path, select="/right/events").events, EVENTS[:7])


def test_a_split_bag_plays_in_order_with_no_metadata(tmp_path):
    folder = tmp_path / "bag"
    folder.mkdir()
    for number, events in ((9, EVENTS[:300]), (10, EVENTS[300:])):
        part = Bag("mcap").add_events(events).write(tmp_path / f"part{number}")
        part.rename(folder / f"flight_{number}.mcap")
    assert_same_events(read_whole(folder).events, EVENTS)


@pytest.mark.parametrize("zeros", [0, 8192])
@pytest.mark.parametrize("kind", [*KINDS, "ros1+LZ4"])
def test_a_cut_bag_gives_its_whole_messages(tmp_path, caplog, kind, zeros):
    events = random_events(8000 if kind != "mcap" else 80_000, start=1_700_000_000_000_000)
    path = Bag(kind).add_events(events).write(tmp_path / "bag")
    data = path.read_bytes()
    path.write_bytes(data[: len(data) * 9 // 10] + bytes(zeros))
    found = read_whole(path).events
    assert len(events) * 0.7 < len(found) < len(events)
    assert_same_events(found, events[: len(found)])
    assert warnings_in(caplog)


def test_bags_that_cannot_be_played_say_why(tmp_path):
    assert "no topic" in refusal(Bag("ros1").add_imu("/imu", 1).write(tmp_path / "a"))
    assert "as evt9" in refusal(Bag("ros1").add_packet("evt9", bytes(8)).write(tmp_path / "b"))
    Bag("sqlite3+FILE").add_events(EVENTS).write(tmp_path / "c")
    assert "unzstd" in refusal(tmp_path / "c")
