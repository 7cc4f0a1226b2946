"""A sensor that streams into a video node, as a live device."""

import contextlib
import mmap
import threading
import time
from typing import Any

from asapd.sources.cameras.controls import relief_among
from asapd.sources.cameras.driver import Role
from asapd.sources.live.device import Control, DeviceError
from asapd.sources.mipi.capture import BUFFERS, Capture, Copier
from asapd.sources.mipi.controls import Controls
from asapd.sources.mipi.formats import set_formats
from asapd.sources.mipi.graph import Graph
from asapd.sources.mipi.kernel import Node
from asapd.sources.mipi.markers import MarkerCutter
from asapd.sources.mipi.sensors import Sensor
from asapd.sources.mipi.settings import SensorSettings
from asapd.sources.raw.device import WordDevice

# A Kria's receiver gives each buffer's true length, stamps its end, and counts no lost buffer.
_KRIA = "psee-dma"
_MARKER, _MARKER_OF_64_BITS = "enable_end_of_frame_marker", 3
_SPARE_BUFFERS = BUFFERS // 2  # the others are for a daemon that wakes late
_MOST_SLACK_GROWTH = 0.001  # with each frame
SYNC_MODE = "sync_mode"
_SYNC_MODES = {None: "Standalone", "leader": "Master", "follower": "Slave"}


class MipiDevice(WordDevice):
    is_thread_safe = True  # the controls are the sensor's node's, and the buffers the video node's
    longest_silence = 2.0
    slack = 0.0
    # As CabledPair needs them.
    synchronisation: tuple[bool | None, str] = (None, "their drivers cannot put both on one clock")
    partner: Any = None
    interruption: str | None = None

    def __init__(self, found: Sensor, asked_format: str | None, role: Role | None = None) -> None:
        """Raises OSError, or ValueError for what the drivers cannot do."""
        self.model, self.serial = found.model, found.serial
        self.is_closed = threading.Event()
        with contextlib.ExitStack() as opened:
            self._open(opened, found, asked_format, role)
            self._resources = opened.pop_all()

    def _open(
        self, opened: contextlib.ExitStack, found: Sensor, asked: str | None, role: Role | None
    ) -> None:
        assert found.media
        with Node(found.media) as media:
            graph = Graph(media)
            if not (route := graph.route(found.entity)):
                raise ValueError(f"{found.media} has no video node for it")
            ids = [found.entity, *(link.sink.entity for link in route)]
            nodes = {each: opened.enter_context(Node(graph.entities[each].path())) for each in ids}
            sensor, video = nodes[ids[0]], nodes[ids[-1]]
            self._capture = capture = opened.enter_context(Capture(video))
            graph.enable(media, route)

        controls = Controls(sensor)
        encoding = set_formats(route, nodes, controls, capture, asked)
        self._settings = SensorSettings(found.model, sensor, controls)
        super().__init__(str(found), encoding, self._settings.resolution)
        self.doorbell = video.descriptor
        self.relief = ("max_rate",) * ("max_rate" in self.controls())  # here it costs no gap
        self.relief += relief_among(self.controls())
        self.threshold_scales = self._settings.threshold_scales

        self._is_kria = capture.driver == _KRIA
        self._copy: Copier = _copy_all if self._is_kria else MarkerCutter(encoding).copy
        self._make_frames_end(controls, Controls(video))
        if SYNC_MODE in controls:
            controls.set(SYNC_MODE, controls.menu(SYNC_MODE)[_SYNC_MODES[role]])
        if role:
            self.synchronisation = (True, "the second sensor counts the first's pulses")
        self._stamp = time.monotonic()
        capture.start()
        self._settings.reset()

    def _make_frames_end(self, sensor: Controls, video: Controls) -> None:
        if "transfer_timeout_enable" in video:  # or a buffer would come only once it is full
            video.set("transfer_timeout_enable", 1)
        if self._is_kria:
            return
        if _MARKER in sensor:
            sensor.set(_MARKER, _MARKER_OF_64_BITS)
        elif self.model == "IMX636":  # a GenX320 always marks
            raise ValueError("its driver cannot mark the end of a frame; install a newer one")

    def controls(self) -> dict[str, Control]:
        return self._settings.controls()

    def close(self) -> None:
        if self.partner:
            self.partner.interruption = f"{self.name} has stopped, so the pair is opened again"
        try:
            self._resources.close()
        finally:
            self.is_closed.set()

    def _receive(self) -> bytes:
        return self._take(self._copy)

    def _skip(self, seconds: float) -> tuple[int, bytes]:
        """The others are not even copied, so they count as a word each."""
        skipped = 0

        def copy_if_newest(memory: mmap.mmap, used: int) -> bytes:
            nonlocal skipped
            if not self._capture.has_more():
                return self._copy(memory, used)
            skipped += self._encoding.word_size
            return b""

        newest = self._take(copy_if_newest)
        return skipped, newest

    def _take(self, copy: Copier) -> bytes:
        if self.interruption:
            raise DeviceError(self.interruption)
        for _ in range(BUFFERS):
            try:
                frame = self._capture.take(copy)
            except OSError as error:
                failure = f"has gone, or its connection failed ({error.strerror})"
                raise DeviceError(f"{self.name} {failure}; opening it again") from None
            if frame is None:
                break
            if frame.follows_loss or (self._is_kria and frame.followed_wait):
                self._decoder.restart()
                self.overflows += 1
            self._silence += frame.stamp - self._stamp
            self._note_period(frame.stamp - self._stamp)
            self._stamp = frame.stamp
            if frame.data:
                self._arrival = frame.stamp if self._is_kria else time.monotonic()
                return frame.data
        return b""

    def _note_period(self, period: float) -> None:
        """A busy scene can shorten the frames at once, so the slack grows back only slowly."""
        lasting = _SPARE_BUFFERS * period
        self.slack = min(lasting, self.slack + _MOST_SLACK_GROWTH)

    def _decode(self, data: bytes) -> None:
        decoder = self._decoder
        before, faults = decoder.time, decoder.faults
        chunks = list(decoder.chunks(data, self._silence))
        if decoder.faults != faults:
            self._warn(
                "%s sent garbage, which is left out as a gap; if it goes on, check its cable"
            )
        after = decoder.time
        if not chunks and after in (None, before):
            return  # it is silent: a Kria's receiver ends its buffers by itself
        self._keep(chunks)
        # A Raspberry Pi stamps a frame's start, which dates the end of the one before.
        if before and after and self._stamp - before / 1e6 < self._arrival - after / 1e6:
            self.clock_reading = (before, self._stamp)


def _copy_all(memory: mmap.mmap, used: int) -> bytes:
    return memory[:used]
