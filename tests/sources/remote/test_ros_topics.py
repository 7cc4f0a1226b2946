"""ros1: and ros2: sources, fed by real rospy and rclpy publishers."""

import pickle
import re
import shutil
import signal
import time

import numpy as np
import psutil
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from asap_client import FixedSize, FixedTime
from support.doc_blocks import ROOT
from support.events import all_events, make_events
from support.network import Host
from support.processes import ASAPD, PATIENCE, wait_until
from support.recordings import SIZE, assert_same_events, random_events, read_whole

pytestmark = pytest.mark.timeout(600)  # the first test of ROS 2 may have to install it

START = 1_600_000_000_000_000
EVENTS = random_events(600, start=START)
MATRIX = [250.5, 0.0, 170.25, 0.0, 251.5, 130.75, 0.0, 0.0, 1.0]
INFO = {
    "width": SIZE[0],
    "height": SIZE[1],
    "distortion_model": "plumb_bob",
    "k": MATRIX,
    "d": [-0.375, 0.125, 0.0, 0.0, 0.0],
    "r": np.eye(3).ravel().tolist(),
    "p": [1.0] * 12,
}


def send(publisher, events, topic="/dvs/events"):
    listed = [{"ts": t, "x": x, "y": y, "polarity": bool(p)} for t, x, y, p in events.tolist()]
    header = {"stamp": listed[-1]["ts"] if listed else 0}
    fields = {"header": header, "width": SIZE[0], "height": SIZE[1], "events": listed}
    publisher.publish(topic, "EventArray", **fields)


def state(daemon):
    return daemon.status()["source"]["state"]


def until_streaming(publisher, daemon, send_nothing=lambda publisher: send(publisher, EVENTS[:0])):
    """ROS 2 loses what is published while only one end has seen the other."""
    wait_until(lambda: send_nothing(publisher) or state(daemon) == "streaming")


def receive(stream, count):
    packages, deadline = [], time.monotonic() + PATIENCE
    while sum(len(package.events) for package in packages) < count:
        assert time.monotonic() < deadline, stream.counts
        if package := stream.receive(0.05):
            packages.append(package)
    return packages


def test_a_driver_s_events_imu_frames_and_calibration_arrive(ros):
    others = "imu=/dvs/imu,frames=/dvs/image_raw,camera_info=/dvs/camera_info"
    daemon = ros.daemon(f"{ros.version}:/dvs/events,{others}")
    daemon.wait_for_log("nothing publishes /dvs/events")
    stream = daemon.connect(FixedTime(0.001), streams=("imu", "frames"), max_delay=None)
    publisher, imu, frames = ros.publisher(), [], []
    until_streaming(publisher, daemon)
    for part in np.split(EVENTS, 6):
        send(publisher, part)

    def have_others_come():
        header = {"stamp": (stamp := int(EVENTS["t"][-1]))}
        turn, push = {"x": 0.5, "z": -0.25}, {"y": -9.75}
        publisher.publish(
            "/dvs/imu", "Imu", header=header, angular_velocity=turn, linear_acceleration=push
        )
        image = {"width": 3, "height": 1, "step": 3, "encoding": "mono8", "data": "010203"}
        publisher.publish("/dvs/image_raw", "Image", header=header, **image)
        publisher.publish("/dvs/camera_info", "CameraInfo", **INFO)
        while package := stream.receive(0.05):
            imu.extend(package.imu)
            frames.extend(package.frames)
        return imu and frames and stream.calibration and stamp

    with stream:
        packages = receive(stream, len(EVENTS))
        stamp = wait_until(have_others_come)
        assert stream.resolution == SIZE
    assert_same_events(all_events(packages), EVENTS)
    assert not any(package.after_gap for package in packages)
    assert (imu[0]["t"], *imu[0]["acceleration"]) == (stamp, 0, -9.75, 0)
    assert imu[0]["angular_velocity"].tolist() == [0.5, 0, -0.25]
    assert (frames[0].t, frames[0].image.tolist()) == (stamp, [[1, 2, 3]])
    with daemon.connect() as later:
        for calibration in (stream.calibration, later.calibration):
            assert calibration.camera_matrix.ravel().tolist() == MATRIX
            assert calibration.distortion.tolist() == INFO["d"]

    (helper,) = psutil.Process(daemon.pid).children()
    daemon.signal(signal.SIGTERM)
    assert daemon.wait() == 0
    wait_until(lambda: not helper.is_running() or helper.status() == psutil.STATUS_ZOMBIE)
    assert "Traceback" not in daemon.log


def test_clients_outlast_a_frozen_or_dead_driver_and_helper(ros):
    daemon = ros.daemon(f"{ros.version}:/dvs/events")
    first, second, third = np.split(EVENTS, 3)
    with daemon.connect(FixedTime(0.001), max_delay=None) as stream:
        publisher = ros.publisher()
        until_streaming(publisher, daemon)
        send(publisher, first)
        assert_same_events(all_events(receive(stream, len(first))), first)
        (helper,) = psutil.Process(daemon.pid).children()
        publisher.freeze()
        helper.suspend()
        daemon.connect().close()  # the loop still answers
        helper.resume()
        publisher.kill()

        publisher = ros.publisher("best-effort")
        wait_until(lambda: send(publisher, second[:0]) or daemon.log.count("streaming from") == 2)
        send(publisher, second)
        packages = receive(stream, len(second))
        assert packages[0].after_gap
        assert_same_events(all_events(packages), second)

        helper.kill()
        daemon.wait_for_log("died with status -9")
        until_streaming(publisher, daemon)
        send(publisher, third)
        packages = receive(stream, len(third))
        assert packages[0].after_gap
        assert_same_events(all_events(packages), third)


def test_a_live_driver_that_falls_behind_gives_old_events_that_say_so(ros1):
    daemon, publisher = ros1.daemon("ros1:/dvs/events"), ros1.publisher()

    def send_one(timestamp):
        send(publisher, make_events([round(timestamp * 1e6)]))

    with daemon.connect(FixedSize(1), max_delay=None) as stream:
        wait_until(lambda: send_one(time.time()) or stream.receive(0.05))
        began = time.time()
        while (elapsed := time.time() - began) < 1.5:  # a clock that had paused is followed sooner
            send_one(began + elapsed / 4)
            time.sleep(0.02)
        *_, last = iter(lambda: stream.receive(0.2), None)
    true_age = elapsed - elapsed / 4
    assert last.latency > true_age - 0.3


def test_a_master_may_come_late_and_start_again(ros1_without_master):
    ros = ros1_without_master
    daemon = ros.daemon("ros1:/dvs/events")
    for _ in range(2):
        wait_until(lambda: "no ROS master at http://127.0.0.1:11311" in state(daemon))
        master, publisher = ros.start_master(), ros.publisher()
        until_streaming(publisher, daemon)
        master.kill()
        publisher.kill()


# The helper's work, with rclpy made to leave out what Jazzy's does.
_AS_ON_JAZZY = """
import types
from rclpy.node import Node
from asapd.sources.remote.ros.helper import subscribe

def create_subscription(node, kind, topic, hear, *rest, create=Node.create_subscription, **options):
    def nameless(data, info):
        hear(data, {key: value for key, value in info.items() if key != "publisher_gid"})
    return create(node, kind, topic, nameless, *rest, **options)

def send(_, events=()):
    if len(events):
        print(events["t"][0])

Node.create_subscription = create_subscription
subscribe(types.SimpleNamespace(send=send), 2, {"events": "/dvs/events"}, None)
"""


def test_two_publishers_that_rclpy_does_not_name_are_not_mixed(ros2):
    helper, first, second = ros2.node("-c", _AS_ON_JAZZY), ros2.publisher(), ros2.publisher()
    send(second, EVENTS[:0])
    for _ in range(100):
        send(first, EVENTS[:0])
    time.sleep(1)  # both fall silent, so the next to send is kept to
    for t in range(1, 21):
        send(first, make_events([t]))
        send(second, make_events([1000 + t]))
    times = [int(helper.read_line()) for _ in range(10)]
    assert np.diff(times).tolist() == [1] * 9
    helper.wait_for_log("has several publishers: keeping to one")


def test_the_service_s_unit_lets_a_subscriber_bind_its_ports(ros, tmp_path):
    if not shutil.which("strace"):
        pytest.skip("needs strace")
    trace = tmp_path / "trace"
    strace = ["strace", "-D", "-f", "--seccomp-bpf", "-yy", "-e", "trace=bind", "-o", trace]
    daemon = ros.start(*strace, *ASAPD, "run", f"{ros.version}:/dvs/events")
    publisher = ros.publisher()
    wait_until(lambda: send(publisher, EVENTS[:0]) or "streaming from" in daemon.log)
    binds = re.findall(r"bind\(\d+<(TCP|UDP).*port=htons\((\d+)\)", trace.read_text())
    assert binds
    unit = (ROOT / "systemd/asapd@.service").read_text()
    for rule in re.findall(r"^SocketBindDeny=(.*)", unit, re.MULTILINE):
        protocol, first, last = re.fullmatch(r"(tcp|udp):(\d+)-(\d+)", rule).groups()
        ports = [int(port) for kind, port in binds if kind.lower() == protocol]
        assert not any(int(first) <= port <= int(last) for port in ports)


def test_a_topic_of_something_else_is_named_in_the_status(ros):
    daemon, publisher = ros.daemon(f"{ros.version}:/imu"), ros.publisher()
    wait_until(lambda: publisher.publish("/imu", "Imu") or "does not carry events" in state(daemon))


@pytest.mark.parametrize(
    ("ros", "name"),
    [
        ("ros1", "evt3_ros1.bag"),
        ("ros1", "libcaer_rollover_ros2"),
        ("ros2", "libcaer_cmp_ros2/test_events_2_0.mcap"),
    ],
    indirect=["ros"],
)
def test_a_real_bag_that_is_replayed_arrives_as_the_file_reads(
    ros, real_recordings, tmp_path, name
):
    path = real_recordings / name
    is_cdr = path.suffix != ".bag"
    with (rosbag2 if is_cdr else rosbag1).Reader(path) as bag:
        rows = [row for row in bag.messages() if row[0].msgtype.endswith("EventPacket")]
    store, kind = _packet_store(), "event_camera_msgs/msg/EventPacket"
    if is_cdr == (ros.version == "ros1"):
        convert = store.cdr_to_ros1 if is_cdr else store.ros1_to_cdr
        rows = [(None, at, convert(data, kind)) for _, at, data in rows]
    pauses = np.diff([row[1] for row in rows], prepend=rows[0][1]).clip(0, 10**7) / 1e9
    messages = [(pause, bytes(row[2])) for pause, row in zip(pauses.tolist(), rows, strict=True)]
    (tmp_path / "messages").write_bytes(pickle.dumps(messages))
    expected = read_whole(path).events

    daemon, publisher = ros.daemon(f"{ros.version}:/events"), ros.publisher()
    with daemon.connect(FixedTime(0.01), max_delay=None) as stream:
        wait_until(
            lambda: (
                publisher.publish("/events", "EventPacket", encoding="unheard_of")
                or "encoded as unheard_of" in state(daemon)
            )
        )
        publisher.tell(f'["/events", "EventPacket", {{"replay": "{tmp_path / "messages"}"}}]')
        assert_same_events(all_events(receive(stream, len(expected))), expected)


def _packet_store():
    store = get_typestore(Stores.ROS2_HUMBLE)
    definition = (ROOT / "tests/apps/bridges/event_camera_msgs/msg/EventPacket.msg").read_text()
    store.register(get_types_from_msg(definition, "event_camera_msgs/msg/EventPacket"))
    return store


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("ros2:/events", "source its setup.bash"),
        ("ros1:", "use ros1:/camera/events"),
        ("ros1:/a b", "is no topic's name"),
        ("ros2:/events,gyro=/imu", "expected imu=/TOPIC"),
    ],
)
def test_a_mistake_gets_one_line(processes, source, complaint):
    daemon = Host(processes, "alone").asapd("run", source, env={"PYTHONPATH": None})
    assert daemon.wait() == 1
    (line,) = daemon.log.splitlines()
    assert complaint in line
