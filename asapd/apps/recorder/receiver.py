"""Moves packages from one daemon after another into the spool. It touches no disk or terminal."""

import contextlib
import math
import os
import re
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from queue import SimpleQueue

import asap_client
from asap_client import DaemonLostError, FixedTime, NoDaemonError, Package, Stream
from asap_client._protocol import OTHER_STREAMS, Message, ask, socket_paths
from asapd.apps.recorder.spool import Spool
from asapd.apps.status.address import Address
from asapd.apps.status.report import fetch_source
from asapd.base.errors import UserError
from asapd.filters import FILTERS
from asapd.filters.own import Values, streams_that_fit
from asapd.formats.aedat.aedat4_writer import STREAM_TYPES, Camera, camera_name

# It never thins, and sends what it has in a quiet scene too.
_POLICY = FixedTime(0.01)
_POLL_INTERVAL = 0.1
_SILENCE = 1.0
_FIRST_DAEMON_PATIENCE = 5.0
_LAST_EVENTS_PATIENCE = 0.5
_SETTINGS_INTERVAL = 1.0  # at least: reading them takes time from a camera's driver
_SETTINGS_PATIENCE = 2.0


class Receiver:
    def __init__(
        self,
        address: Address,
        spool: Spool,
        duration: float | None,
        on_daemon: Callable[[], None],
        filters: Values,
        published: str | None = None,
    ) -> None:
        """`on_daemon` may refuse each daemon, before a connection can start its playback."""
        self._on_daemon = on_daemon
        self.filters = filters
        self._published = published  # the stream to record, in place of the camera's
        self.camera: Camera | None = None  # known before the first package is spooled
        self.notices: SimpleQueue[str] = SimpleQueue()
        self.gaps = 0  # while the camera or the daemon was seen to be away
        self.holes = 0  # other gaps, such as a damaged packet of a recording
        self.started: float | None = None
        self._is_stopped = False
        self._address = address
        self._paths = socket_paths(**address)
        self._spool = spool
        self._duration = math.inf if duration is None else duration
        self._counts: list[asap_client.Counts] = []  # one a daemon
        self._has_spooled = self._has_other_camera = False
        self._absence: str | None = None  # why nothing can come at the moment
        self._silent_since = 0.0
        self._calibration: asap_client.Calibration | None = None
        self._settings: Message = {}
        self._settings_due = 0.0

    @property
    def counts(self) -> Counter[str]:
        """The fields of asap_client.Counts, over every daemon."""
        return sum((Counter(vars(counts)) for counts in list(self._counts)), Counter())

    def describe_camera(self) -> Camera:
        """As it is set now. This may wait for the daemon, so it is for the writer's thread."""
        assert self.camera
        if time.monotonic() >= self._settings_due:
            self._read_settings()
        return replace(
            self.camera, calibration=self._calibration, settings=self._settings | self.filters
        )

    def stop(self) -> None:
        """It takes no lock, so a signal handler may call it."""
        self._is_stopped = True

    def run(self) -> None:
        give_up_at = time.monotonic() + _FIRST_DAEMON_PATIENCE
        while not self._should_stop():
            try:
                # Asked first: a short recording's daemon may be gone right after we connect.
                source = fetch_source(self._paths, self._published)
                self._on_daemon()
                if _is_present(source):
                    self._read_settings()
                stream = asap_client.connect(
                    _POLICY,
                    **self._address,
                    name="asapd record",
                    max_delay=None,
                    timeout=0,
                    streams=streams_that_fit(OTHER_STREAMS, self.filters),
                    filters=self.filters,
                    source=self._published,
                )
            except (NoDaemonError, DaemonLostError):
                if not self._counts and time.monotonic() > give_up_at:
                    raise
                time.sleep(_POLL_INTERVAL)
                continue
            with stream:
                self._counts.append(stream.counts)
                try:
                    self._follow(stream, source)
                except EOFError:
                    self.holes += stream._ended_in_gap and not self._absence
                    return
                except DaemonLostError as error:
                    self._note_absence(f"{error}; waiting for the next one")
                finally:
                    self._counts[-1] = stream.counts

    def _read_settings(self) -> None:
        with contextlib.suppress(ConnectionError):  # the last known ones hold
            settings = ask(self._paths, {"type": "get"}, _SETTINGS_PATIENCE)["settings"]
            off = {name for name in FILTERS if settings.get(name) is None}
            self._settings = {name: value for name, value in settings.items() if name not in off}
        self._settings_due = time.monotonic() + _SETTINGS_INTERVAL

    def _should_stop(self) -> bool:
        is_over = self.started is not None and time.monotonic() - self.started >= self._duration
        return is_over or self._is_stopped

    def _follow(self, stream: Stream, source: Message) -> None:
        self._silent_since = time.monotonic()
        while not self._should_stop():
            self._receive(stream, source)
            if time.monotonic() - self._silent_since > _SILENCE:
                self._explain_silence()
        # What the daemon had already taken from the camera belongs to the recording.
        owed, deadline = stream.counts.source, time.monotonic() + _LAST_EVENTS_PATIENCE
        while _settled(stream) < owed and time.monotonic() < deadline:
            self._receive(stream, source, whatever_the_room=True)

    def _receive(self, stream: Stream, source: Message, *, whatever_the_room: bool = False) -> None:
        # With no room we just stop reading: the daemon counts what we miss, or waits for us.
        has_room = whatever_the_room or self._spool.wait_for_room(_POLL_INTERVAL)
        if not self.camera and all(stream.resolution):
            self._meet_camera(stream, source)
        if has_room and (package := stream.receive(_POLL_INTERVAL)):
            self._accept(package, stream, source)
        self._counts[-1] = stream.counts

    def _explain_silence(self) -> None:
        """A quiet scene and an unplugged camera look alike from the stream."""
        with contextlib.suppress(NoDaemonError, DaemonLostError):  # the stream tells of those
            source = fetch_source(self._paths, self._published)
            if source["state"] != "streaming":
                self._note_absence(f"{source['name']}: {source['state']}")
        self._silent_since = time.monotonic()

    def _note_absence(self, reason: str) -> None:
        if reason != self._absence:
            self.notices.put(reason)
        self.gaps += self._has_spooled and not self._absence
        self._absence = reason

    def _check_serial(self, recorded: str | None) -> None:
        if recorded and not self._has_other_camera:
            with contextlib.suppress(NoDaemonError, DaemonLostError):
                serial = fetch_source(self._paths, self._published).get("serial")
                self._has_other_camera = serial not in (None, recorded)
                if self._has_other_camera:
                    self.notices.put(f"the file names camera {recorded}, and goes on with {serial}")

    def _meet_camera(self, stream: Stream, source: Message) -> None:
        if not all(source["resolution"]):
            try:
                source = fetch_source(self._paths, self._published)
            except (NoDaemonError, DaemonLostError):
                source = {**source, "streams": STREAM_TYPES}
        present = ("events", *streams_that_fit(source["streams"], self.filters))
        streams = tuple(name for name in STREAM_TYPES if name in present)
        self.started = time.monotonic()
        model, serial = source.get("model"), source.get("serial")
        name = camera_name(model, serial) or os.path.basename(source["name"])
        self._calibration = stream.calibration
        self.camera = Camera(name, stream.resolution, streams, model, serial)

    def _accept(self, package: Package, stream: Stream, source: Message) -> None:
        if not self.camera:
            self._meet_camera(stream, source)
        assert self.camera
        brought = {name for name in OTHER_STREAMS if len(getattr(package, name, ()))}
        if stream.resolution != self.camera.resolution or not brought <= {*self.camera.streams}:
            raise UserError(
                "the daemon now serves another kind of camera: record that to a file of its own"
            )
        # A camera that comes back before the first package has cost the recording nothing.
        has_begun = self._has_spooled or _is_present(source)
        self.holes += package.after_gap and has_begun and not self._absence
        if self._has_spooled and (package.after_gap or self._absence):
            self._check_serial(self.camera.serial)
        self._has_spooled, self._absence, self._silent_since = True, None, time.monotonic()
        self._calibration = stream.calibration
        self._spool.put(package)


def _is_present(source: Message) -> bool:
    state: str = source["state"]
    return state == "streaming" or re.fullmatch(r"waiting for \d+ clients?", state) is not None


def _settled(stream: Stream) -> int:
    counts = stream.counts
    return counts.filtered + counts.dropped + counts.delivered
