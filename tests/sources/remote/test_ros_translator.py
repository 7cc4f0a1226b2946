"""What the helper of a ROS source makes of messages that rosbags serialises."""

import time

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from asapd.links.ros.packing import pack_libcaer
from asapd.sources.remote.ros.backlog import Arrival, Backlog
from asapd.sources.remote.ros.translator import Translator
from support.doc_blocks import ROOT
from support.events import make_events

PACKET = (ROOT / "tests/apps/bridges/event_camera_msgs/msg/EventPacket.msg").read_text()
STORE = get_typestore(Stores.ROS2_HUMBLE)
STORE.register(get_types_from_msg(PACKET, "any_msgs/msg/EventPacket"))
UNIX = 1_600_000_000_000_000


def make(type_, *fields):
    return STORE.types[type_.replace("/", "/msg/")](*fields)


def serialised(type_, stamp, *fields):
    header = make(
        "std_msgs/Header", make("builtin_interfaces/Time", *divmod(stamp * 1000, 10**9)), ""
    )
    return bytes(STORE.serialize_cdr(make(type_, header, *fields), type_.replace("/", "/msg/")))


def packet(times, *, stamp=UNIX, size=(346, 260), encoding="libcaer", at=0.0, **more):
    ((base, payload),) = pack_libcaer(make_events(times))
    if encoding == "mono":
        payload = ((np.array(times) - base) * 1000).astype("<u8").tobytes()
    fields = (*size[::-1], 0, base * 1000, encoding, False, np.frombuffer(payload, "u1"))
    return Arrival("events", serialised("any_msgs/EventPacket", stamp, *fields), at, PACKET, **more)


def imu(stamp):
    vector, zeros = make("geometry_msgs/Vector3", 0, 0, 0), np.zeros(9)
    fields = (make("geometry_msgs/Quaternion", 0, 0, 0, 1), zeros, vector, zeros, vector, zeros)
    return Arrival("imu", serialised("sensor_msgs/Imu", stamp, *fields), 0.0, "")


def info(size, focal_length=200.0):
    matrices = (np.diag([focal_length, focal_length, 1]).ravel(), np.eye(3).ravel(), np.zeros(12))
    region = make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
    fields = (*size[::-1], "plumb_bob", np.zeros(5), *matrices, 0, 0, region)
    return Arrival("camera_info", serialised("sensor_msgs/CameraInfo", 0, *fields), 0.0, "")


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def translator(warnings):
    topics = {name: f"/{name}" for name in ("events", "imu", "camera_info")}
    return Translator(topics, None, True, warnings.append)


def test_imu_samples_are_moved_to_the_clock_of_events_that_have_the_sensor_s(translator):
    for first, delay in ((1000, 700), (2000, 0), (3000, 300)):
        translator.translate(packet([first], stamp=UNIX + first + delay, encoding="mono"))
    assert translator.translate(imu(UNIX + 2500)).imu["t"].tolist() == [2500]


def test_imu_samples_on_another_clock_are_left_out_and_told_of(translator, warnings):
    translator.translate(packet([1000]))
    assert translator.translate(imu(UNIX)) is None
    assert "/imu is left out" in warnings[0]


def test_a_damaged_or_lost_message_is_a_gap(translator, warnings):
    def follows_a_gap(number):
        return translator.translate(packet([number], number=number)).after_gap

    assert [follows_a_gap(number) for number in (1, 2, 4, 5)] == [False, False, True, False]
    damaged = packet([6], number=6)
    assert translator.translate(damaged._replace(data=damaged.data[:-6])) is None
    assert follows_a_gap(7)
    assert "messages of /events are damaged" in warnings[0]


def test_it_keeps_to_one_publisher_until_that_falls_silent(translator, warnings):
    assert translator.translate(packet([1], publisher="a"))
    first = translator.camera
    assert translator.translate(packet([2], publisher="b", at=0.1)) is None
    assert "several publishers" in warnings[0]
    assert translator.translate(packet([3], publisher="b", at=1.0))
    assert translator.camera != first


def kept_of(translator, numbers, start=0.0):
    """As on Jazzy: 10 ms apart, from publishers that are not named."""
    return [
        number
        for step, number in enumerate(numbers)
        if translator.translate(
            packet([number], number=number, is_anonymous=True, at=start + step / 100)
        )
    ]


def test_unnamed_publishers_are_told_apart_by_their_numbers(translator, warnings):
    assert kept_of(translator, [500, 1, 501, 9000, 2, 503, 3]) == [500, 501, 503]
    assert "keeping to one" in warnings[0]
    assert (translator.camera.restarts, translator.trouble) == (0, None)
    assert kept_of(translator, [4, 5], start=1) == [4, 5]
    assert translator.camera.restarts == 1


def test_unnamed_publishers_in_step_are_held_back_until_one_stops(translator):
    assert kept_of(translator, [7, 7, 8, 8, 9, 10, 9, 10, 11]) == [7]
    assert "cannot tell apart: stop or remap" in translator.trouble
    assert kept_of(translator, [12, 13], start=1) == [12, 13]
    assert translator.trouble is None


def test_publishers_with_neither_names_nor_numbers_are_told_of(translator, warnings):
    assert translator.translate(packet([1]))
    assert not warnings
    assert translator.translate(packet([2], is_anonymous=True))  # the other may be silent, or dead
    assert "their events mix" in warnings[0]


def test_a_size_that_no_message_states_is_asked_for_or_taken_from_camera_info(translator):
    assert translator.translate(packet([1], size=(0, 0))) is None
    assert "--resolution" in translator.trouble
    translator.translate(info((640, 480)))
    assert translator.translate(packet([2], size=(0, 0)))
    assert translator.camera.resolution == translator.calibration.resolution == (640, 480)


@pytest.mark.parametrize(
    ("message", "cause"), [(info((640, 480)), "640×480"), (info((346, 260), 0), "uncalibrated")]
)
def test_a_calibration_that_does_not_fit_is_left_out(translator, warnings, message, cause):
    translator.translate(packet([1]))
    translator.translate(message)
    assert translator.calibration is None
    assert cause in warnings[0]


@pytest.mark.parametrize("is_live", [False, True])
def test_a_live_driver_is_told_from_a_bag_by_its_stamps(translator, is_live):
    stamp = round(time.time() * 1e6) if is_live else UNIX
    translator.translate(packet([0, 33_000], stamp=stamp, at=time.monotonic()))
    assert translator.camera.is_live == is_live
    assert translator.transit_time > 0.033


def test_the_backlog_outlasts_a_stall_but_stays_short_in_an_overload():
    backlog = Backlog()

    def after(*times, data=b""):
        for at in times:
            backlog.put(Arrival("events", data, at, ""))
        return [(arrival.at, dropped) for arrival, dropped in iter(lambda: backlog.take(0), None)]

    assert after(0.0, 0.9) == [(0.0, False), (0.9, False)]
    assert after(1.0, 1.5, 2.08, 2.1) == [(2.08, True), (2.1, False)]
    assert after(2.2, 2.3) == [(2.3, True)]
    assert after(9.0, 9.1, 9.2, data=bytes(2**25)) == [(9.2, True)]
