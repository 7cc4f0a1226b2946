"""--stamps ros, on clocks that the test moves."""

import numpy as np
import pytest

from asapd.apps.bridges.ros.stamps import RosClock, RosStamps, SourceStamps
from support.recordings import warnings_in

UNIX = 1_700_000_000_000_000


class Clocks:
    """The source's clock read 0 when the host's read 50 s."""

    host, source_start, ros_lead, reading_time = 51.0, 50.0, UNIX - 50_000_000, 0.0

    def __init__(self):
        self.clock = RosClock(lambda t: t / 1e6 + self.source_start, self._ros, lambda: self.host)
        self._stamps = RosStamps(self.clock)

    def _ros(self):
        self.host += self.reading_time
        return round(self.host * 1e6) + self.ros_lead

    def stamp(self, topic, *times):
        self._stamps.begin()
        return (self._stamps.of(topic, np.array(times)) - UNIX).tolist()


@pytest.fixture
def clocks():
    return Clocks()


def near(*times):
    return pytest.approx(list(times), abs=1)


def test_a_slow_reading_of_the_clocks_does_not_move_the_stamps(clocks):
    assert clocks.stamp("events", 0, 10) == near(0, 10)
    clocks.reading_time = 0.004
    assert clocks.stamp("events", 20) == near(20)


def test_stamps_stand_when_the_camera_s_clock_is_corrected_and_imu_samples_stay_apart(clocks):
    (last,) = clocks.stamp("events", 1000)
    assert clocks.stamp("imu", 1000) == [last]
    clocks.source_start -= 0.0005
    assert clocks.stamp("events", 1100, 1200, 1900, 1800) == [last, last, last + 400, last + 400]
    assert clocks.stamp("imu", 1100, 1200, 1900) == [last + 1, last + 2, last + 400]


def test_stamps_follow_ros_s_clock_forwards_and_wait_for_it_backwards(clocks, caplog):
    clocks.stamp("events", 0)
    clocks.ros_lead += 5_000_000
    assert clocks.stamp("events", 10) == near(5_000_010)
    clocks.ros_lead -= 5_000_000
    assert clocks.stamp("events", 20) == clocks.stamp("events", 30) == near(5_000_010)
    assert len(warnings_in(caplog)) == 1
    clocks.host += 6
    assert clocks.stamp("events", 6_000_000) == near(6_000_000)


def test_a_stray_timestamp_from_the_future_holds_up_nothing(clocks):
    assert clocks.stamp("events", 10**12) == [1_000_000]
    clocks.host += 1
    assert clocks.stamp("events", 1_500_000) == near(1_500_000)


@pytest.mark.parametrize(("timestamp", "warnings"), [(UNIX + 500_000, 0), (500_000, 1)])
def test_the_default_warns_once_of_another_clock_but_not_of_a_delay(
    clocks, caplog, timestamp, warnings
):
    stamps = SourceStamps(clocks.clock, warns=True)
    for _ in range(2):
        stamps.check(timestamp, age=0.5)
    assert len(warnings_in(caplog)) == warnings
