"""Turns the messages of a camera's topics into chunks on one clock. No I/O, and no ROS."""

import struct
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from asap_client import Calibration
from asapd.base.chunk import Chunk
from asapd.formats.bags.event_messages import EventDecoder, UnknownEncoding, event_decoder
from asapd.formats.bags.sensor_messages import decode_camera_info, decode_image, decode_imu
from asapd.formats.calibration.values import Fields, make_calibration
from asapd.sources.remote.ros.backlog import Arrival
from asapd.sources.remote.ros.topics import TYPES, Topics

_RECENT_MESSAGES = 100
_LEAST_TRANSIT, _MOST_TRANSIT = 0.02, 1.0
_LEAST_SILENCE = 0.5  # of a publisher, before another may take its place
_NEAR = 16  # messages: two publishers whose numbers are this close may be taken for one
_FAR = 2_000_000  # microseconds, between two streams or two clocks that should agree


@dataclass(frozen=True)
class Camera:
    """What the daemon must know of it. It is sent when it changes."""

    resolution: tuple[int, int]
    streams: tuple[str, ...]
    is_live: bool  # its stamps are the present time, which a replayed bag's are not
    restarts: int


class Translator:
    def __init__(
        self,
        topics: Topics,
        resolution: tuple[int, int] | None,
        is_cdr: bool,
        warn: Callable[[str], None],
    ) -> None:
        """`resolution` is for messages that state none."""
        self.camera: Camera | None = None
        self.calibration: Calibration | None = None
        self.trouble: str | None = None  # with the last message of events
        self.reading: tuple[int, float] | None = None  # the newest event, and when it came
        self._topics, self._resolution, self._is_cdr, self._warn = topics, resolution, is_cdr, warn
        self._decoder: EventDecoder | None = None
        self._last: Arrival | None = None  # of events
        self._rival: Arrival | None = None  # the last that was left out as another publisher's
        self._restarts = 0
        self._info: Fields = {}
        self._checked: object = None
        self._spans: deque[float] = deque([0.0], _RECENT_MESSAGES)
        self._stamp_leads: deque[int] = deque(maxlen=_RECENT_MESSAGES)  # over the sensor's clock

    @property
    def transit_time(self) -> float:
        """A driver holds an event for as long as its messages span."""
        return min(_LEAST_TRANSIT + 2 * max(self._spans), _MOST_TRANSIT)

    def note_loss(self) -> None:
        if self._decoder:
            self._decoder.note_loss()

    def forget_publisher(self) -> None:
        if self._last:
            self._restarts += 1
        self._last = self._decoder = self.reading = self.trouble = None
        self._stamp_leads.clear()

    def translate(self, arrival: Arrival) -> Chunk | None:
        topic = self._topics[arrival.role]
        try:
            if arrival.role == "events":
                return self._events(arrival)
            if arrival.role == "camera_info":
                self._info = decode_camera_info(arrival.data, self._is_cdr)
                self._check_calibration()
                return None
            return self._other_stream(arrival)
        except UnknownEncoding as error:
            self.trouble, self._decoder = f"{topic}: {error}", None
        except (ValueError, struct.error):
            kind = f", or are not {TYPES[arrival.role]}," if arrival.role in TYPES else ""
            self._warn(f"messages of {topic} are damaged{kind} and are left out")
        return None

    def _events(self, arrival: Arrival) -> Chunk | None:
        topic = self._topics["events"]
        if not self._follows(arrival):
            return None
        self._decoder = decoder = self._decoder or event_decoder(
            arrival.definition,
            arrival.data,
            self._is_cdr,
            lambda text: self._warn(f"{topic}: {text}"),
        )
        chunk = decoder.decode(arrival.data) if decoder else Chunk()
        if decoder is None or decoder.encoding == "trigger":
            self.trouble = f"{topic} does not carry events: name the driver's topic of events"
            return None
        calibrated_size = (self._info.get("image_width", 0), self._info.get("image_height", 0))
        if not all(resolution := decoder.resolution or self._resolution or calibrated_size):
            self.trouble = f"{topic} states no sensor size: give --resolution or camera_info=/TOPIC"
            return None
        self.trouble = None
        if len(chunk.events):
            first, last = int(chunk.events["t"][0]), int(chunk.events["t"][-1])
            self.reading = (last, arrival.at)
            if 0 < last - first < _FAR:
                self._spans.append((last - first) / 1e6)
            if decoder.has_sensor_time and decoder.stamp:
                self._stamp_leads.append(decoder.stamp - first)
        camera = self.camera
        if camera is None or (camera.resolution, camera.restarts) != (resolution, self._restarts):
            streams: list[str] = [
                name for name in ("events", "imu", "frames") if name in self._topics
            ]
            streams += ["triggers"] * (decoder.encoding == "evt3")
            arrived = time.time() - (time.monotonic() - arrival.at)
            is_live = abs((decoder.stamp or 0) - arrived * 1e6) < _FAR
            self.camera = Camera(resolution, tuple(streams), is_live, self._restarts)
            self._check_calibration()
        return chunk

    def _follows(self, arrival: Arrival) -> bool:
        """Whether the message is of the publisher that is kept to."""
        last, several = self._last, f"{self._topics['events']} has several publishers"
        if last and not _is_same_publisher(last, arrival):
            if arrival.at - last.at < _LEAST_SILENCE:
                self._rival = arrival
                self._warn(f"{several}: keeping to one, until it falls silent")
                return False
            self.forget_publisher()
        elif last and last.number and arrival.number and arrival.number != last.number + 1:
            (self.note_loss if arrival.number > last.number else self.forget_publisher)()
        if is_confused := _may_be_confused(arrival, self._rival):
            self.forget_publisher()
            self.trouble = f"{several}, which this ROS cannot tell apart: stop or remap all but one"
        elif arrival.is_anonymous and not arrival.number:
            self._warn(
                f"{several}, which this ROS cannot tell apart: if two send, their events mix"
            )
        self._last = arrival
        return not is_confused

    def _other_stream(self, arrival: Arrival) -> Chunk | None:
        if self.reading is None:
            return None
        # A header is stamped no sooner than its first event happened.
        lead = min(self._stamp_leads, default=0)
        if arrival.role == "imu":
            chunk = decode_imu(arrival.data, self._is_cdr)
            chunk.imu["t"] -= lead
            times = chunk.imu["t"].tolist()
        else:
            chunk = decode_image(arrival.data, self._is_cdr, self._warn)
            chunk.frames = tuple(replace(frame, t=frame.t - lead) for frame in chunk.frames)
            times = [frame.t for frame in chunk.frames]
        newest, came = self.reading
        if not all(-_FAR < t - newest < _FAR + (arrival.at - came) * 1e6 for t in times):
            self._warn(
                f"{self._topics[arrival.role]} is left out while it is not on the events' clock"
            )
            return None
        return chunk

    def _check_calibration(self) -> None:
        """Once both are known, in whichever order a camera_info and the events came."""
        if self.camera and self._info and self._checked != (self._info, self.camera.resolution):
            self._checked = (self._info, self.camera.resolution)
            try:
                self.calibration = make_calibration(self._info)
                if self.calibration.resolution != self.camera.resolution:
                    raise ValueError(
                        "it is for a {}×{} camera".format(*self.calibration.resolution)
                    )
            except ValueError as error:
                self.calibration = None
                self._warn(f"{self._topics['camera_info']} is left out: {error}")


def _is_same_publisher(last: Arrival, arrival: Arrival) -> bool:
    """Jazzy's rclpy names no publisher, but each numbers its own messages."""
    if arrival.is_anonymous and arrival.number and last.number:
        return 0 < arrival.number - last.number <= _NEAR
    return arrival.publisher == last.publisher


def _may_be_confused(arrival: Arrival, rival: Arrival | None) -> bool:
    if not (arrival.is_anonymous and arrival.number and rival and rival.number):
        return False
    return (
        arrival.at - rival.at < _LEAST_SILENCE and abs(arrival.number - rival.number) <= 2 * _NEAR
    )
