"""The process that subscribes and decodes."""

import contextlib
import functools
import logging
import math
import os
import signal
import sys
import time
from typing import NamedTuple

from asap_client import Calibration, Frame
from asapd.base.child_pipe import ParentPipe
from asapd.base.chunk import Chunk
from asapd.sources.remote.ros.backlog import Backlog
from asapd.sources.remote.ros.subscriber import Subscriber
from asapd.sources.remote.ros.topics import Topics
from asapd.sources.remote.ros.translator import Camera, Translator

log = logging.getLogger(__name__)

_LOOK_INTERVAL = 0.1
_CLOSING_PATIENCE = 3  # seconds, for a master that does not answer


class Status(NamedTuple):
    """Sent when it changes. While there is a camera and no trouble, deliveries follow it."""

    trouble: str | None
    camera: Camera | None
    calibration: Calibration | None


class Delivery(NamedTuple):
    """Sent beside a chunk's events. Its arrays are bytes, which unpickle far sooner."""

    arrived: float
    reading: tuple[int, float] | None
    transit_time: float
    drops: int  # by the backlog, so far
    after_gap: bool
    imu: bytes
    triggers: bytes
    frames: tuple[Frame, ...]


def subscribe(
    pipe: ParentPipe, version: int, topics: Topics, resolution: tuple[int, int] | None
) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    sys.setswitchinterval(0.0005)  # or decoding would make the times of arrival late
    backlog = Backlog()
    subscriber = make_subscriber(version, topics, backlog)
    warn_once = functools.lru_cache(256)(lambda text: log.warning("%s", text))
    translator = Translator(topics, resolution, version == 2, warn_once)
    try:
        with contextlib.suppress(BrokenPipeError):
            _relay(pipe, subscriber, backlog, translator, topics["events"])
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        signal.alarm(_CLOSING_PATIENCE)
        subscriber.close()
        if sys.exc_info()[0] in (None, SystemExit):
            os._exit(0)  # ROS's threads would hold up an orderly end


def make_subscriber(version: int, topics: Topics, backlog: Backlog) -> Subscriber:
    if version == 1:
        from asapd.sources.remote.ros.ros1 import Ros1Subscriber

        return Ros1Subscriber(topics, backlog)
    from asapd.sources.remote.ros.ros2 import Ros2Subscriber

    return Ros2Subscriber(topics, backlog)


def _relay(
    pipe: ParentPipe, subscriber: Subscriber, backlog: Backlog, translator: Translator, topic: str
) -> None:
    trouble: str | None = None
    told = Status(None, None, None)
    drops, heard_at, is_heard = 0, -math.inf, False
    while True:
        chunk: Chunk | None = None
        if taken := backlog.take(_LOOK_INTERVAL):
            arrival, has_dropped = taken
            if has_dropped:
                drops += 1
                translator.note_loss()
            chunk = translator.translate(arrival)
            if arrival.role == "events":
                heard_at, is_heard = arrival.at, True
                trouble = translator.trouble
        if time.monotonic() - heard_at > _LOOK_INTERVAL and backlog.is_empty:
            heard_at = time.monotonic()
            if absence := subscriber.look():
                if backlog.is_empty:  # or its last words came in the meantime
                    translator.forget_publisher()
                    trouble, is_heard = absence, False
            elif not is_heard:
                trouble = f"waiting for a message on {topic}"
        if (status := Status(trouble, translator.camera, translator.calibration)) != told:
            pipe.send(told := status)
        if taken and chunk and not trouble:
            others = (chunk.imu.tobytes(), chunk.triggers.tobytes(), chunk.frames)
            timing = (taken[0].at, translator.reading, translator.transit_time)
            pipe.send(Delivery(*timing, drops, chunk.after_gap, *others), chunk.events)
