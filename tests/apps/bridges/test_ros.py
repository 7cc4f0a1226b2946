"""Both bridges against real ROS nodes, in a network namespace that has only loopback."""

import json
import signal
import time
from collections import defaultdict

import numpy as np
import pytest

from asap_client import FixedTime
from support.doc_blocks import ROOT
from support.network import Host
from support.processes import ASAPD, wait_until
from support.recordings import SIZE, random_events, read_whole
from support.whole_camera import write_davis

pytestmark = pytest.mark.timeout(600)  # the first test of ROS 2 may have to install it

MATRIX = [250.5, 0, 170.25, 0, 251.5, 130.75, 0, 0, 1]
CALIBRATION = f"""\
image_width: {SIZE[0]}
image_height: {SIZE[1]}
camera_matrix: {{rows: 3, cols: 3, data: {MATRIX}}}
distortion_model: plumb_bob
distortion_coefficients: {{rows: 1, cols: 5, data: [-0.375, 0.125, 0, 0, 0]}}
"""


def bridge_status(ros, daemon):
    return wait_until(lambda: daemon.client(f"{ros.version} bridge"), "the bridge")


def test_every_stream_arrives_unchanged(ros, tmp_path):
    events = random_events(5000, start=1_700_000_000_900_000, longest_gap=100)
    image = np.random.default_rng(0).integers(0, 256, SIZE[::-1], np.uint8)
    path = write_davis(tmp_path / "davis.aedat4", events, image, every=100_000)
    whole, calibration = read_whole(path), tmp_path / "camera.yaml"
    calibration.write_text(CALIBRATION)
    bridge = ros.bridge(
        "--policy", "FixedSize(500)", "--namespace", "/asap/left", "--frame-id", "eye"
    )
    subscriber = ros.subscriber(namespace="/asap/left")
    daemon = ros.host.daemon(path, "--wait-for", 2, "--speed", "max", "--calibration", calibration)

    messages = defaultdict(list)

    def read_until(is_enough):
        while not is_enough():
            message = subscriber.read()
            messages[message["topic"]].append(message)
            assert message["frame"] == "eye"

    read_until(lambda: messages["camera_info"])  # so the bridge has seen the subscriber too
    with daemon.connect() as second_client:
        list(second_client)
    due = {"events": 10, "imu": len(whole.imu), "image_raw": len(whole.frames)}
    read_until(lambda: all(len(messages[topic]) == count for topic, count in due.items()))

    received = [tuple(event) for message in messages["events"] for event in message["events"]]
    assert received == events.tolist()
    assert [[message["t"], *message["values"]] for message in messages["imu"]] == [
        [sample["t"], list(sample["acceleration"]), list(sample["angular_velocity"])]
        for sample in whole.imu
    ]
    for message, frame in zip(messages["image_raw"], whole.frames, strict=True):
        assert (message["t"], message["encoding"], message["step"]) == (frame.t, "mono8", SIZE[0])
        assert bytes.fromhex(message["data"]) == image.tobytes()
    assert messages["camera_info"][0]["k"] == MATRIX
    for topic in ("events", "image_raw", "camera_info"):
        assert messages[topic][0]["size"] == list(SIZE)
    assert bridge.log.count("behind ROS's time") == 1


def test_a_downsampled_bridge_scales_the_calibration(ros, tmp_path):
    (calibration := tmp_path / "camera.yaml").write_text(CALIBRATION)
    path = write_davis(tmp_path / "a.aedat4", random_events(), np.zeros(SIZE[::-1], "u1"))
    ros.bridge("--filter", "downsample=2")
    subscriber = ros.subscriber()
    ros.host.daemon(path, "--loop", "--speed", 0.05, "--calibration", calibration)
    messages = read_topics(subscriber, lambda got: got["camera_info"] and got["events"])
    for topic in ("events", "camera_info"):
        assert messages[topic][0]["size"] == [SIZE[0] // 2, SIZE[1] // 2]
    assert messages["camera_info"][0]["k"][0] == MATRIX[0] / 2


def read_topics(subscriber, is_enough):
    messages = defaultdict(list)
    while not is_enough(messages):
        message = subscriber.read()
        messages[message["topic"]].append(message)
    return messages


def test_with_ros_stamps_every_topic_is_on_ros_s_time(ros, tmp_path):
    events = random_events(3000, start=5000, longest_gap=200)
    path = write_davis(tmp_path / "a.aedat4", events, np.zeros(SIZE[::-1], "u1"), every=100_000)
    bridge = ros.bridge("--stamps", "ros", "--policy", "FixedTime(0.02)", "--imu-frame-id", "chip")
    subscriber = ros.subscriber()
    daemon = ros.host.daemon(path, "--wait-for", 2)
    read_topics(subscriber, lambda got: got["camera_info"])  # so the bridge has seen the subscriber
    whole = read_whole(path)
    with daemon.connect(FixedTime(0.01)) as stream:
        next(stream)
        lead = (stream.host_time(0) + time.time() - time.monotonic()) * 1e6
        list(stream)
    due = {"imu": len(whole.imu), "image_raw": len(whole.frames), "camera_info": len(whole.frames)}
    messages = read_topics(
        subscriber,
        lambda got: (
            all(len(got[topic]) >= count for topic, count in due.items())
            and sum(len(message["events"]) for message in got["events"]) == len(events)
        ),
    )
    stamps = {topic: [message["t"] for message in messages[topic]] for topic in messages}
    stamps["each event"] = [t for message in messages["events"] for t, *_ in message["events"]]
    for topic, times in stamps.items():
        assert times == sorted(times), topic
    frame_times = np.array([frame.t for frame in whole.frames])
    for topic, times in (
        ("each event", events["t"]),
        ("imu", whole.imu["t"]),
        ("image_raw", frame_times),
    ):
        np.testing.assert_allclose(stamps[topic], times + lead, rtol=0, atol=20_000)
        assert np.ptp(stamps[topic] - times) < 1000
    assert stamps["image_raw"][1] in stamps["camera_info"]
    assert {message["frame"] for message in messages["imu"]} == {"chip"}
    assert "ROS's time" not in bridge.log


def test_the_subscribers_time_drives_asap_until_it_leaves(ros):
    daemon = ros.host.daemon("synthetic:rate=20000")
    bridge = ros.bridge()
    assert bridge_status(ros, daemon)["policy"] == "FixedTime(0.001)"
    subscriber = ros.subscriber(0.01, 0)

    def has_adapted():
        status = bridge_status(ros, daemon)
        return status["policy"] == "Asap()" and status["processing_time"] == 0.01

    wait_until(has_adapted)
    subscriber.kill()
    wait_until(lambda: bridge_status(ros, daemon)["policy"] == "FixedTime(0.001)")
    bridge.signal(signal.SIGTERM)
    assert bridge.wait() == 0
    assert "Traceback" not in bridge.log


def test_budget_thins_to_what_the_subscriber_can_take(ros):
    ros.bridge("--policy", "Budget(0.05)")
    ros.subscriber(0, 200e-6)  # so at most 250 events fit the budget, and 5,000 a second
    daemon = ros.host.daemon("synthetic:rate=20000")

    def is_thinned():
        status = bridge_status(ros, daemon)
        size, seconds = status["size"] or 0, status["processing_time"] or 0
        return status["counts"]["thinned"] > 20_000 and 20 < size <= 250 and seconds > size * 100e-6

    wait_until(is_thinned)


def test_aligned_windows_are_stamped_by_their_edges(ros):
    ros.bridge("--stamps", "source", "--policy", "FixedTime(0.02, aligned=True)")
    subscriber = ros.subscriber()
    ros.host.daemon("synthetic:rate=1000")
    for message in read_topics(subscriber, lambda got: len(got["events"]) > 10)["events"][1:]:
        start = message["t"] - 20_000 * (ros.version == "ros1")
        assert start % 20_000 == 0
        assert all(start <= t < start + 20_000 for t, *_ in message["events"])


def test_latest_gives_a_slow_subscriber_one_window_at_a_time_even_an_empty_one(ros):
    ros.bridge("--stamps", "ros", "--policy", "Latest(0.01)")
    slow = ros.subscriber(0.05, 0)
    daemon = ros.host.daemon("synthetic:rate=20000")

    def skips_windows():
        status = bridge_status(ros, daemon)
        counts = status["counts"]
        return (status["processing_time"] or 0) >= 0.05 and counts["thinned"] > 2 * counts[
            "delivered"
        ]

    wait_until(skips_windows)
    slow.kill()
    daemon.kill()
    ros.host.daemon("synthetic:rate=1")
    read_topics(ros.subscriber(), lambda got: [] in [each["events"] for each in got["events"]])


def test_the_example_feeds_back_and_the_bridge_outlasts_a_daemon(ros):
    bridge = ros.bridge()
    example = ros.node(ROOT / f"client/examples/{ros.version}_subscriber.py")
    daemon = ros.host.daemon("synthetic:rate=20000")
    wait_until(lambda: bridge_status(ros, daemon)["policy"] == "Asap()")
    assert "events are ON" in (example.read_line() if ros.version == "ros1" else example.log)
    daemon.kill()
    ros.host.daemon("synthetic:duration=0.1", "--wait-for", 1)
    assert bridge.wait() == 0
    bridge.wait_for_log("the recording has ended")


def test_events_can_be_read_by_the_definition_that_the_bridge_sends(ros1):
    ros1.host.daemon("synthetic:rate=20000")
    ros1.bridge()
    echo = ros1.node("-c", _READ_BY_DEFINITION)
    assert json.loads(echo.read_line()) == ["dvs_msgs/EventArray", True, 346]


# As rosbag does it for a type that is not installed.
_READ_BY_DEFINITION = """
import json, genpy.dynamic, rospy
rospy.init_node("reader")
raw = rospy.wait_for_message("/asap/events", rospy.AnyMsg)
header = raw._connection_header
kind = genpy.dynamic.generate_dynamic(header["type"], header["message_definition"])[header["type"]]
width = kind().deserialize(raw._buff).width
print(json.dumps([header["type"], kind._md5sum == header["md5sum"], width]))
"""


def test_no_master_gets_one_line(ros1_without_master):
    bridge = ros1_without_master.start(*ASAPD, "bridge", "ros1")
    assert bridge.wait() == 1
    (line,) = bridge.log.splitlines()
    assert "no ROS master at http://127.0.0.1:11311" in line


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("ros2", "source its setup.bash"),
        ("ros2 --namespace 1/x", "expected a ROS name"),
        ("ros1 --policy Quick", "expected one such as Asap()"),
        ("ros1 --policy Budget(0.01,mark=True)", "cannot say which events are chosen"),
        ("ros1 left", "unrecognized arguments: left"),
        ("zenoh __name:=left", "unrecognized arguments: __name:=left"),
    ],
)
def test_a_mistake_gets_one_line(processes, arguments, complaint):
    bridge = Host(processes, "alone").asapd("bridge", *arguments.split(), env={"PYTHONPATH": None})
    assert bridge.wait() in (1, 2)
    (line,) = bridge.log.splitlines()
    assert complaint in line
