"""What the relay asks of a ROS version, and the sensor_msgs that both fill in alike."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from asap_client import Calibration, Frame
from asap_client._protocol import Records
from asapd.apps.bridges.ros.feedback import Feedback

QUEUE_LENGTH = 100  # messages, for each topic
SENSOR_TOPICS = {"imu": "Imu", "image_raw": "Image", "camera_info": "CameraInfo"}

USUAL_NAMESPACE = "/asap"

_CHANNELS = {1: "mono", 3: "bgr", 4: "bgra"}

Window = tuple[int, int]  # its start and end, in microseconds


@dataclass(frozen=True)
class Names:
    namespace: str | None
    frame_id: str
    imu_frame_id: str
    ros_arguments: list[str]  # the node's name and remappings, as a launch file gives them


class Node(ABC):
    namespace: str  # of the topics
    _sensor_msgs: Any
    _publishers: dict[str, Any]

    def __init__(self, names: Names) -> None:
        self.feedback = Feedback()
        self._names = names

    @abstractmethod
    def is_running(self) -> bool: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def has_subscribers(self, topic: str) -> bool: ...

    @abstractmethod
    def now(self) -> int:
        """ROS's time, in microseconds."""

    @abstractmethod
    def publish_events(
        self, events: Records, resolution: tuple[int, int], window: Window | None
    ) -> None:
        """A window's message is stamped by its edge, and may be empty."""

    @abstractmethod
    def _stamp(self, header: Any, microseconds: int) -> None: ...

    @abstractmethod
    def _byte_array(self, data: bytes) -> Any:
        """What a uint8[] field takes without looking at each byte."""

    def publish_imu(self, samples: Records, stamps: list[int]) -> None:
        for sample, stamp in zip(samples, stamps, strict=True):
            message = self._sensor_msgs.Imu()
            message.orientation_covariance[0] = -1.0  # there is no orientation
            for vector, values in (
                (message.linear_acceleration, sample["acceleration"]),
                (message.angular_velocity, sample["angular_velocity"]),
            ):
                vector.x, vector.y, vector.z = values.tolist()
            self._publish("imu", message, stamp)

    def publish_frame(self, frame: Frame, stamp: int) -> None:
        image = np.atleast_3d(frame.image)
        height, width, channels = image.shape
        bits = 8 * image.itemsize
        message = self._sensor_msgs.Image(
            height=height,
            width=width,
            encoding=f"{_CHANNELS[channels]}{bits}"
            if channels in _CHANNELS
            else f"{bits}UC{channels}",
            step=width * channels * image.itemsize,
            data=self._byte_array(image.tobytes()),
        )
        self._publish("image_raw", message, stamp)

    def publish_camera_info(
        self, calibration: Calibration | None, resolution: tuple[int, int], microseconds: int
    ) -> None:
        """Without a calibration the matrices stay zero, which is how ROS says so."""
        message = self._sensor_msgs.CameraInfo(width=resolution[0], height=resolution[1])
        if calibration:
            message.distortion_model = calibration.distortion_model
            for name, values in (
                ("d", calibration.distortion),
                ("k", calibration.camera_matrix),
                ("r", calibration.rectification),
                ("p", calibration.projection),
            ):
                field = name if hasattr(message, name) else name.upper()  # as ROS 1 spells it
                setattr(message, field, values.ravel().tolist())
        self._publish("camera_info", message, microseconds)

    def _publish(self, topic: str, message: Any, microseconds: int) -> None:
        names = self._names
        message.header.frame_id = names.imu_frame_id if topic == "imu" else names.frame_id
        self._stamp(message.header, microseconds)
        self._publishers[topic].publish(message)
