"""Which clock the messages are stamped on. Every time here is in microseconds."""

import logging
import math
import time
from collections.abc import Callable

import numpy as np
import numpy.typing as npt

log = logging.getLogger(__name__)

Times = npt.NDArray[np.int64]

_FAR = 100_000
_STEP_WORTH_TELLING = 1_000_000


class RosClock:
    def __init__(
        self,
        host_time: Callable[[Times], npt.NDArray[np.float64]],
        ros_now: Callable[[], int],
        host_now: Callable[[], float] = time.monotonic,
    ) -> None:
        self.now = ros_now
        self._host_time, self._host_now = host_time, host_now
        self._lead = -math.inf  # of ROS's clock over the host's
        self._last_reading = 0

    def read(self) -> None:
        """The lead changes only as far as it must, so a slow reading adds no jitter."""
        before, ros, after = self._host_now() * 1e6, self.now(), self._host_now() * 1e6
        self._lead = min(max(self._lead, ros - after - 1), ros - before + 1)
        self._last_reading = ros

    def at(self, times: Times) -> Times:
        """What ROS's clock read when the source's read `times`."""
        stamps: Times = np.rint(self._host_time(times) * 1e6).astype(np.int64) + round(self._lead)
        # One stray timestamp from the future would hold up every stamp after it.
        return np.minimum(stamps, self._last_reading, out=stamps)


class SourceStamps:
    """The source's own timestamps."""

    def __init__(self, clock: RosClock, *, warns: bool = False) -> None:
        self._clock = clock
        self._warns = warns
        self._newest = 0

    def begin(self) -> None:
        """Call it for each package."""

    def of(self, topic: str, times: Times) -> Times:
        if topic == "events":
            self._newest = int(times[-1])
        return times

    def one(self, topic: str, timestamp: int) -> int:
        return int(self.of(topic, np.array([timestamp]))[0])

    def for_camera_info(self, frame_stamp: int | None) -> int:
        return self._newest if frame_stamp is None else frame_stamp

    def check(self, timestamp: int, age: float) -> None:
        """Takes an event's time, and how many seconds ago it happened."""
        if self._warns and abs(ahead := timestamp + age * 1e6 - self._clock.now()) > _FAR:
            self._warns = False
            log.warning(
                "the stamps are %s s %s ROS's time, so tf and message filters cannot match them: "
                "give --stamps ros, or --stamps source to keep them",
                f"{abs(ahead) / 1e6:,.1f}",
                "ahead of" if ahead > 0 else "behind",
            )


class RosStamps(SourceStamps):
    """ROS's time. On each topic, a stamp that would step back is held at the one before."""

    def __init__(self, clock: RosClock) -> None:
        super().__init__(clock)
        self._last: dict[str, int] = {}
        self._has_told = False

    def begin(self) -> None:
        self._clock.read()

    def of(self, topic: str, times: Times) -> Times:
        # Events share stamps. Two IMU samples must not, since filters divide by the step.
        return self._rising(topic, self._clock.at(times), strictly=topic in ("imu", "image_raw"))

    def for_camera_info(self, frame_stamp: int | None) -> int:
        stamp = self._clock.now() if frame_stamp is None else frame_stamp
        return int(self._rising("camera_info", np.array([stamp]), strictly=False)[0])

    def _rising(self, topic: str, stamps: Times, *, strictly: bool) -> Times:
        last = self._last.get(topic, 0)
        if last - stamps[-1] > _STEP_WORTH_TELLING and not self._has_told:
            self._has_told = True
            seconds = (last - stamps[-1]) / 1e6
            log.warning("time stepped back by %.1f s: stamps stand until it catches up", seconds)
        steps = np.arange(1, len(stamps) + 1) if strictly else 0
        stamps -= steps
        stamps[0] = max(stamps[0], last)
        np.maximum.accumulate(stamps, out=stamps)
        stamps += steps
        self._last[topic] = int(stamps[-1])
        return stamps
