"""The daemon's end: it only reads a pipe."""

import time

import numpy as np

from asap_client import IMU_DTYPE, TRIGGER_DTYPE
from asap_client._protocol import Records
from asapd.base.child_pipe import ChildPipe, Message
from asapd.base.chunk import NO_IMU, NO_TRIGGERS, Chunk
from asapd.base.errors import UserError
from asapd.links.ros.libraries import look_for_library
from asapd.sources.live.device import Device, DeviceError
from asapd.sources.remote.ros.helper import Delivery, Status, subscribe
from asapd.sources.remote.ros.topics import parse_topics

_STALE = 2.0  # what has waited so long for the source to be opened is nobody's
_LONGEST_ROS_QUEUE = 10.0


class Subscription:
    """Outlasts publishers, so that the helper is started once and misses no first message."""

    def __init__(self, version: int, address: str, resolution: tuple[int, int] | None) -> None:
        self._arguments = (version, topics := parse_topics(version, address), resolution)
        self.name = f"ros{version}:{topics['events']}"
        self.status = Status(None, None, None)
        self._pipe: ChildPipe | None = None
        self._is_lost = False
        look_for_library(version)

    def open(self) -> Device:
        """Waits for events, or for another reason why there are none."""
        if self._pipe and self._is_lost:
            self._pipe.close()
        if self._pipe is None or self._is_lost:
            name = f"the subscriber of {self.name}"  # it must take its node out of ROS's graph
            self._pipe = ChildPipe(name, subscribe, *self._arguments, ends_itself=True)
            self.status, self._is_lost = Status(None, None, None), False
        pipe, told = self._pipe, self.status.trouble
        try:
            while True:
                if (message := pipe.take()) is None:
                    if self.status.trouble not in (None, told):
                        raise DeviceError(self.status.trouble)
                    message = pipe.wait()
                if isinstance(message[0], Status):
                    self.status = message[0]
                elif time.monotonic() - message[0].arrived < _STALE:
                    return RosDevice(self, pipe, message)
        except UserError as error:
            raise self.lose_helper(error) from error

    def lose_helper(self, error: UserError) -> DeviceError:
        self._is_lost = True
        return DeviceError(f"{error}; trying again")


class RosDevice(Device):
    def __init__(self, subscription: Subscription, pipe: ChildPipe, first: Message) -> None:
        camera = subscription.status.camera
        assert camera
        self.name, self.doorbell = subscription.name, pipe.descriptor
        self.resolution, self.streams = camera.resolution, camera.streams
        self.calibration = subscription.status.calibration
        # A live driver's clock never pauses, so its late events have been queueing in ROS.
        self.longest_unseen_wait = _LONGEST_ROS_QUEUE if camera.is_live else 0.0
        self._subscription, self._pipe, self._camera = subscription, pipe, camera
        self._first: Message | None = (first[0]._replace(after_gap=False), first[1])
        self._earlier_drops: int = first[0].drops

    def read(self) -> Chunk | None:
        message, self._first = self._first, None
        try:
            while message := message or self._pipe.take():
                if isinstance(message[0], Delivery):
                    return self._chunk_of(*message)
                self._follow(message[0])
                message = None
        except UserError as error:
            raise self._subscription.lose_helper(error) from error
        return None

    def _follow(self, status: Status) -> None:
        self._subscription.status, self.calibration = status, status.calibration
        if status.trouble:
            raise DeviceError(status.trouble)
        if status.camera != self._camera:
            raise DeviceError(f"{self.name} has another publisher, or another camera")

    def _chunk_of(self, delivery: Delivery, events: Records) -> Chunk:
        self.clock_reading, self.transit_time = delivery.reading, delivery.transit_time
        self.overflows = delivery.drops - self._earlier_drops
        imu, triggers = delivery.imu, delivery.triggers
        return Chunk(
            events,
            np.frombuffer(bytearray(imu), IMU_DTYPE) if imu else NO_IMU,
            np.frombuffer(bytearray(triggers), TRIGGER_DTYPE) if triggers else NO_TRIGGERS,
            delivery.frames,
            after_gap=delivery.after_gap,
        )
